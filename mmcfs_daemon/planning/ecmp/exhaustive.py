"""Every state that some safe order reaches. Where they are few, that proves a plan to be the best."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mmcfs_daemon.planning.ecmp.walker import Walker


def every_order(
    walker: Walker, twins: Sequence[Sequence[int]], has_detours: Callable[[list[int]], bool]
) -> Iterator[None]:
    """Visit each state once, pausing after each try. ``has_detours`` is told of each, and may rule it out.

    A safe state may have an unsafe part, so no unsafe state says anything about a larger one. Of the links in
    one group of ``twins`` only the first that is awake is tried.
    """
    machine, order, tried = walker.machine, list[int](), set[int]()
    machine.go_to(order)
    stack = [(0, iter(twins))]
    while stack:
        state, groups = stack[-1]
        for group in groups:
            link = next((link for link in group if not state >> link & 1), None)
            if link is None or state | 1 << link in tried:
                continue
            is_safe = walker.switch(np.array([link]))
            # A step that may loop says nothing against another way to its state.
            if is_safe or not len(machine.state.limits.before):
                tried.add(state | 1 << link)
            yield
            if is_safe and has_detours([*order, link]):
                order.append(link)
                stack.append((state | 1 << link, iter(twins)))
                break
            if is_safe:
                machine.force([link], -1)
        else:
            stack.pop()
            machine.force(order[-1:], -1)
            del order[-1:]
