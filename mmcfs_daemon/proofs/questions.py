"""What the controller has worked out for it off its loop, and the plans that it gets back.

A question is a value, so that the same one is asked once. Its ``grounds`` stand for its request.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.plans.plan import Detour, Plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.orders import NONE, EvenGroups, Order

if TYPE_CHECKING:
    from mmcfs_daemon.network.edges import Floats
    from mmcfs_daemon.proofs.detour_loads import DetourLoads
    from mmcfs_daemon.proofs.groups import Bounds
    from mmcfs_daemon.proofs.outlook import Outlook
    from mmcfs_daemon.proofs.path_limits import Split

Proof: TypeAlias = "CheckedPlan | Outlook | Bounds"


class Relief(NamedTuple):
    """A direction to which sleep may add nothing, as things are or after a failure."""

    direction: Direction
    failure: str | None = None


class Condition(NamedTuple):
    """With ``step`` asleep too, unless that is None, the hop of a ``direction`` must stay within a ``limit``.

    That is a share of the direction's capacity, which is the least among the hop's carrying ``members``.
    Without a direction the condition cannot be met, since routers are cut apart.
    """

    step: str | None
    failure: str | None
    direction: Direction | None
    members: int = 1
    limit: float = -1.0


class Excess(NamedTuple):
    condition: Condition
    share: float


@dataclass(frozen=True, kw_only=True)
class Question:
    grounds: str
    request: Request = field(compare=False, repr=False)
    # The links that are down, or came back too lately to be counted on.
    unreliable: frozenset[str] = NONE


@dataclass(frozen=True, kw_only=True)
class WhatMaySleep(Question):
    """Which links of a plan, the ``target``, may sleep now, keeping most of those asleep at the ``start``.

    Without a target, only those are judged. The answer is a ``CheckedPlan``, called a revision.
    """

    target: Order | None
    start: Order
    barred: frozenset[str] = NONE
    relief: frozenset[Relief] = frozenset()
    # Under ECMP nothing rests on them, and the answer just passes on those that can still be followed.
    detours: Sequence[Detour] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class WhatCountersProve(Question):
    """Of the ``steps`` from a state, or without any of the state itself. The answer is an ``Outlook``.

    The counters show that state, unless the sleep is ``pretended``: then they show every sleeper awake.
    Above ``guard_limit`` the guard would trip, and ``wary`` says that a surge has lately made it do so.
    """

    asleep: frozenset[str]
    down: frozenset[str] = NONE
    pretended: bool = False
    steps: tuple[str, ...] = ()
    guard_limit: float = 1.0
    wary: bool = False


@dataclass(frozen=True, kw_only=True)
class WhatGroupsNeed(Question):
    """After each promised failure, by the loads measured while these links are ``down``.

    The answer is ``Bounds``, which are tightest for the ``loads``, or else a plan that names the obstacle.
    A member may be filled to the ``limit``. ``renews`` tells this question from the one that it follows.
    """

    down: frozenset[str]
    limit: float
    renews: float | None
    loads: Floats = field(compare=False, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedPlan:
    """A proved order: that of a ``plan`` for the whole network, or a revision that ``answers`` a question.

    A revision's ``approach`` is another order of the links that slept, proved for the whole network, which
    ends with those that must wake. ``worst`` has the proved worst loads by case, as far as they are known.
    """

    promise: Promise
    grounds: str
    order: Order
    plan: Plan | None = None
    answers: WhatMaySleep | None = None
    approach: Order | None = None
    detours: Sequence[Detour] = ()
    # Only under the best routing.
    detour_loads: DetourLoads | None = None
    retention: float | None = None
    worst: Mapping[str, float] = field(default_factory=dict)
    # Under ECMP, the widest that it needs each router to make.
    splits: Sequence[Split] = ()
    # Why a revision could not even be tried.
    obstacle: str = ""

    @classmethod
    def of(cls, request: Request, plan: Plan) -> CheckedPlan:
        """For a plan that has passed its check. It takes a while on a large network."""
        # Imported here, so that a driver's import of a Reading loads no SciPy.
        from mmcfs_daemon.proofs.detour_loads import DetourLoads
        from mmcfs_daemon.proofs.wishes import Wishes

        wishes = Wishes(request.topology, request.promise, request.settings)
        under_ecmp = request.promise.under_ecmp
        cases = {
            "detours": plan.detour_utilization,
            "ecmp": plan.ecmp_utilization,
            "failure": plan.failure_utilization,
        }
        return cls(
            promise=request.promise,
            grounds=request.grounds(),
            order=Order.under_ecmp(plan.order, even_groups_for(request))
            if under_ecmp
            else Order.any_of(plan.asleep),
            plan=plan,
            detours=plan.detours,
            detour_loads=None if under_ecmp else DetourLoads(request.topology, plan.asleep, plan.detours),
            retention=plan.retention,
            worst={case: worst for case, worst in cases.items() if worst is not None},
            splits=wishes.splits.of_order(plan.order) if under_ecmp else (),
        )

    @property
    def unreliable(self) -> frozenset[str]:
        """The links with and without which it is proved."""
        return self.answers.unreliable if self.answers else NONE


def even_groups_for(request: Request) -> EvenGroups:
    topology, promise, settings = request.topology, request.promise, request.settings
    risks = risks_by_link(topology, settings.cards) if promise.survive else {}
    return EvenGroups(topology, promise.envelope, settings.max_utilization, risks)
