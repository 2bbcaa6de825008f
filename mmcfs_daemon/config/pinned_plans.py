"""A window's own plan: checked against the topology, and against what the config holds the daemon to."""

import json
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_delay
from mmcfs_daemon.planning.verification import answers, lacks_risks, proved_by_arithmetic
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import read_plan
from mmcfs_daemon.plans.request import Request

# Checking can take seconds, and most reloads change neither the plan nor the topology.
_proved = lru_cache(16)(proved_by_arithmetic)


def read_pinned_plan(path: Path, topology: Topology) -> Plan:
    try:
        return _proved(topology, read_plan(path))
    except InputError as error:
        remedy = "make a plan for this topology with mmcfs plan -o FILE; --previous shows what differs"
        raise InputError(
            f"a window cannot follow this plan: {error.cause}; {remedy}", path, error.line
        ) from None


def serves_as_it_is(plan: Plan, request: Request) -> bool:
    """Otherwise a plan is sought among its links.

    Raises ``InputError`` if the config asks for less than the plan claims. The daemon would then switch, and
    revise the plan after a failure, without what someone has signed for.
    """
    promise, settings = request.promise, request.settings
    allowed_delay = settings.max_added_delay
    has_less = {
        "routing": plan.routing == "ecmp" and not promise.under_ecmp,
        "survive": plan.survive > promise.survive,
        "router_failures": plan.router_failures > promise.router_failures,
        "redundant": plan.redundant > (settings.redundant or promise.survive),
        "members_only": plan.members_only > settings.members_only,
        "loop_free": plan.loop_free > settings.loop_free,
        "max_paths": (plan.max_paths or math.inf) < (settings.max_paths or math.inf),
        "max_utilization": plan.max_utilization < settings.max_utilization,
        "max_added_delay": plan.max_added_delay is not None
        and (allowed_delay is None or plan.max_added_delay < allowed_delay * (1 - 1e-12)),
    }
    lacking = [_as_yaml(key, getattr(plan, key)) for key, is_less in has_less.items() if is_less]
    if plan.survive and lacks_risks(request.topology, settings.cards, plan.cards):
        lacking.append("cards: the file with the parents that this plan was made for")
    if lacking:
        raise InputError(
            f"this plan claims more than the config asks for; set under planning: {', '.join(lacking)}"
        )
    return answers(plan, request)


def _as_yaml(key: str, value: Any) -> str:
    text = exact_delay(value) if key == "max_added_delay" else json.dumps(value).strip('"')
    return f"{key}: {text}"
