"""Reading plans: the planner's JSON, or a list of links that someone typed."""

import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from os import PathLike
from typing import Annotated, Any, Literal, Self, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from mmcfs_daemon.errors import FilePath, InputError, located, quoted, unknown
from mmcfs_daemon.formats.text.files import read_text
from mmcfs_daemon.formats.text.schema import Alpha, validated
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import PLAN_FORMATS, Plan
from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)

GivenPlan = Plan | FilePath | Iterable[str]


# Keys of which not every value of their type will do.
_NARROWER: dict[str, Any] = {
    "alpha": Alpha,
    "max_utilization": Annotated[float, Field(gt=0, le=1)],
    "routing": Literal["best", "ecmp"],
    "max_added_delay": Annotated[float, Field(ge=0, lt=1)] | None,
    "max_paths": Annotated[int, Field(ge=1)] | None,
}


@dataclass(frozen=True, kw_only=True)
class Proposal(Plan):
    """Links that someone wants asleep, with whatever else they claim. None of it is checked yet.

    Only the keys that were ``stated`` say anything. The others have their defaults.
    """

    stated: frozenset[str] = frozenset()
    file: FilePath | None = None
    lines: Sequence[int] = ()

    @classmethod
    def of(cls, keys: Mapping[str, Any], file: FilePath | None = None, lines: Sequence[int] = ()) -> Self:
        return cls(**keys, stated=frozenset(keys), file=file, lines=lines)

    @property
    def has_order(self) -> bool:
        """Links that were never given an order for ECMP are judged all asleep."""
        return self.routing == ECMP and "order" in self.stated

    def bare(self) -> "Proposal":
        """Only the links and their order, to be judged by another promise than its own."""
        return Proposal.of({key: getattr(self, key) for key in self.stated & {"asleep", "routing", "order"}})

    def asleep_in(self, topology: Topology) -> tuple[str, ...]:
        """The links, once each. Refuses a proposal that is not about this topology."""
        if "directed" in self.stated and self.directed != topology.directed:
            kinds = ("directed", "duplex") if self.directed else ("duplex", "directed")
            raise InputError("the plan is for a {} topology, but this one is {}".format(*kinds), self.file)
        known = {link.id for link in topology.links}
        for index, link in enumerate(self.asleep):
            if link not in known:
                if self.lines:
                    raise InputError(unknown("link", link, known), self.file, self.lines[index])
                raise InputError(f"asleep[{index}]: {unknown('link', link, known)}", self.file)
        if "order" in self.stated and sorted(self.order) != sorted(set(self.asleep)):
            raise InputError("order must list each link of asleep once", self.file)
        return tuple(dict.fromkeys(self.asleep))


def as_proposal(plan: GivenPlan) -> Proposal:
    if isinstance(plan, Plan):
        return Proposal.of({key.name: getattr(plan, key.name) for key in fields(Plan)})
    if isinstance(plan, str | PathLike):
        return _read_proposal(plan)
    return Proposal.of({"asleep": tuple(map(str, plan))})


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
        stated = _stated_keys(read_text(path), whole=True)
    plan = Plan(**stated)
    implied: dict[str, Any] = {
        "retention": plan.alpha,
        "directed": 0 < len(plan.detours) == len(plan.asleep),
        "cost": plan.awake,
        "cost_bound": plan.lower_bound,
        "order": plan.asleep,
        "detour_utilization": plan.alpha / (plan.retention or plan.alpha),
    }
    return Plan(**implied | stated)


def _stated_keys(text: str, whole: bool) -> dict[str, Any]:
    """Of a ``whole`` plan, or else only its claims."""
    found = validated(_file_model(whole), _json_content(text))
    return {key: value for key, value in found if value is not None}


@cache
def _file_model(whole: bool) -> type[BaseModel]:
    types, keys = get_type_hints(Plan) | _NARROWER, dict[str, Any]()
    for key in (key for key in fields(Plan) if whole or key.metadata["claim"]):
        kind, marks = types[key.name], key.metadata
        if marks["needed"] and (whole or key.name == "asleep"):
            keys[key.name] = kind, ...
        else:
            keys[key.name] = kind | None if marks["needed"] or marks["implied"] else kind, None
    config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
    return create_model("PlanFile", __config__=config, **keys)


def _read_proposal(path: FilePath) -> Proposal:
    """Read plan JSON, of which only ``asleep`` is needed, or link ids one on a line."""
    text = read_text(path)
    if text.lstrip()[0] in "{[":
        with located(path):
            return Proposal.of(_stated_keys(text, whole=False), path)
    lines = enumerate((re.sub(r"(^|\s)#(\s.*|$)|^#.*", "", line).strip() for line in text.split("\n")), 1)
    typed = [(number, link) for number, link in lines if link]
    return Proposal.of({"asleep": tuple(link for _, link in typed)}, path, [number for number, _ in typed])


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
