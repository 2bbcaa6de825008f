"""Traffic split over several paths."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain

from mmcfs_daemon.routing.shortest import Path

# Paths with the same two ends, and their shares, which sum to 1.
Split = Sequence[tuple[Path, float]]

STAY: Split = (((), 1.0),)


def mirrored(split: Split) -> Split:
    return [(path[::-1], share) for path, share in split]


def side_by_side(weighted: Iterable[tuple[Split, float]]) -> Split:
    """One split that uses each of these in proportion to its weight."""
    total: dict[Path, float] = {}
    for split, weight in weighted:
        if weight > 0:
            for path, share in split:
                total[path] = total.get(path, 0.0) + share * weight
    whole = sum(total.values())
    return [(path, float(weight / whole)) for path, weight in total.items()]


def end_to_end(splits: Sequence[Split]) -> Split:
    """Each split in turn. Laying their shares along [0, 1] needs the sum of their sizes, not the product.

    >>> end_to_end([[((1,), 0.5), ((2,), 0.5)], [((3,), 0.75), ((4,), 0.25)]])
    [((1, 4), 0.25), ((1, 3), 0.25), ((2, 3), 0.5)]
    """
    if all(len(split) == 1 for split in splits):
        return [(tuple(chain.from_iterable(split[0][0] for split in splits)), 1.0)]
    # Smallest first: cuts near 0 keep their relative precision.
    ordered = [sorted(split, key=lambda path: path[1]) for split in splits]
    cuts = [[*accumulate(share for _, share in split[:-1]), 1.0] for split in ordered]
    joined, lower = [], 0.0
    for upper in sorted(set(chain.from_iterable(cuts))):
        if upper - lower > 1e-13 * upper:
            middle = (lower + upper) / 2
            legs = (split[bisect_left(own, middle)][0] for split, own in zip(ordered, cuts, strict=True))
            joined.append((tuple(chain.from_iterable(legs)), upper - lower))
            lower = upper
    return joined
