"""Reading plans: the planner's JSON, or a list of links that someone typed."""

import json
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mmcfs_daemon.errors import FilePath, InputError, located, quoted, unknown
from mmcfs_daemon.formats.text.files import read_text
from mmcfs_daemon.formats.text.schema import Alpha, validated
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plans import PLAN_FORMATS, Detour, EcmpProof, Plan, Rate
from mmcfs_daemon.planning.promise import BEST, ECMP
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)

GivenPlan = Plan | FilePath | Iterable[str]


class _Claims(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)

    asleep: tuple[str, ...]
    alpha: Alpha | None = None
    links: int | None = None
    directed: bool | None = None
    redundant: bool = False
    max_utilization: float = Field(default=1.0, gt=0, le=1)
    detours: tuple[Detour, ...] | None = None
    routing: Literal["best", "ecmp"] = "best"
    survive: bool = False
    order: tuple[str, ...] | None = None
    envelope: tuple[Rate, ...] | None = None
    ecmp_utilization: float | None = None
    failure_utilization: float | None = None
    ecmp_proof: EcmpProof | None = None


class _WholePlan(_Claims):
    alpha: Alpha
    method: str
    links: int
    lower_bound: int
    optimal: bool
    detours: tuple[Detour, ...]
    retention: float | None = None
    detour_utilization: float | None = None
    objective: str = "links"
    cost: float | None = None
    cost_bound: float | None = None
    watts_saved: float | None = None
    switched: tuple[str, ...] | None = None
    new_single_points_of_failure: tuple[str, ...] = ()


@dataclass(frozen=True)
class Proposal:
    """Links that someone wants asleep, with whatever else they claim. None of it is checked yet."""

    asleep: tuple[str, ...]
    alpha: float | None = None
    links: int | None = None
    directed: bool | None = None
    redundant: bool = False
    max_utilization: float = 1.0
    detours: tuple[Detour, ...] | None = None
    routing: str = BEST
    survive: bool = False
    order: tuple[str, ...] | None = None
    envelope: tuple[Rate, ...] | None = None
    ecmp_utilization: float | None = None
    failure_utilization: float | None = None
    ecmp_proof: EcmpProof | None = None
    file: FilePath | None = None
    lines: Sequence[int] = ()

    def asleep_in(self, topology: Topology) -> tuple[str, ...]:
        """The links, once each. Refuses a proposal that is not about this topology."""
        if self.directed not in (None, topology.directed):
            kinds = ("directed", "duplex") if self.directed else ("duplex", "directed")
            raise InputError("the plan is for a {} topology, but this one is {}".format(*kinds), self.file)
        known = {link.id for link in topology.links}
        for index, link in enumerate(self.asleep):
            if link not in known:
                if self.lines:
                    raise InputError(unknown("link", link, known), self.file, self.lines[index])
                raise InputError(f"asleep[{index}]: {unknown('link', link, known)}", self.file)
        if self.order is not None and sorted(self.order) != sorted(set(self.asleep)):
            raise InputError("order must list each link of asleep once", self.file)
        return tuple(dict.fromkeys(self.asleep))


def as_proposal(plan: GivenPlan) -> Proposal:
    if isinstance(plan, Plan):
        return Proposal(**{name: getattr(plan, name) for name in _Claims.model_fields})
    return _read_proposal(plan) if isinstance(plan, str | PathLike) else Proposal(tuple(map(str, plan)))


def previous_sleepers(plan: GivenPlan, topology: Topology) -> tuple[str, ...]:
    """The links that slept in an earlier plan and still exist, in its order if it is proved under ECMP."""
    proposal, known = as_proposal(plan), {link.id for link in topology.links}
    if gone := [link for link in proposal.asleep if link not in known]:
        logger.warning("the previous plan has sleeping links that the topology lacks: %s", listed(gone))
    if proposal.routing == ECMP and proposal.order:
        return tuple(link for link in dict.fromkeys(proposal.order) if link in known)
    return tuple(sorted(known.intersection(proposal.asleep)))


def read_plan(path: FilePath) -> Plan:
    """Read a plan that the planner saved. ``verify`` checks it."""
    with located(path):
        stored = validated(_WholePlan, _json_content(read_text(path)))
    implied: dict[str, Any] = {
        "retention": stored.alpha,
        "directed": 0 < len(stored.detours) == len(stored.asleep),
        "cost": stored.links - len(stored.asleep),
        "cost_bound": stored.lower_bound,
        "order": stored.asleep,
        "detour_utilization": stored.alpha / (stored.retention or stored.alpha),
    }
    return Plan(
        **dict(stored) | {key: value for key, value in implied.items() if getattr(stored, key) is None}
    )


def _read_proposal(path: FilePath) -> Proposal:
    """Read plan JSON, of which only ``asleep`` is needed, or link ids one on a line."""
    text = read_text(path)
    if text.lstrip()[0] in "{[":
        with located(path):
            return Proposal(**dict(validated(_Claims, _json_content(text))), file=path)
    lines = enumerate((re.sub(r"(^|\s)#(\s.*|$)|^#.*", "", line).strip() for line in text.split("\n")), 1)
    typed = [(number, link) for number, link in lines if link]
    return Proposal(tuple(link for _, link in typed), file=path, lines=[number for number, _ in typed])


def _json_content(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg.lower()}", line=error.lineno) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("not a plan: it is nested too deep, or a number is too long") from None
    if not isinstance(content, dict):
        return {"asleep": content}
    if str(content.get("format", PLAN_FORMATS[0])) not in map(str, PLAN_FORMATS):
        cause = f"format {quoted(content['format'])} is unknown to this release; upgrade mmcfs"
        raise InputError(cause)
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"key {quoted(key)} is repeated; keep one")
        content[key] = value
    return content
