"""Warnings about the plans that a real driver follows: new single points of failure, and plain ECMP."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from mmcfs_daemon.config.daemon_keys import DRY_RUN, WEBHOOK
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.plan_book import forerunner
from mmcfs_daemon.control.rules import PlanKey
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.runtime.processes import NICENESS, Channel, Child, ChildEndedError, lower_priority
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import as_proposal
from mmcfs_daemon.plans.promise import ECMP, Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.path_limits import Split
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.proofs.wishes import Wishes
from mmcfs_daemon.service.storage.plan_store import PlanStore
from mmcfs_daemon.wording import duration, listed

_SECONDS_TO_PLAN = 2.0
_LEAST_WAKE_TIMES_IN_A_SPAN = 12
_SECONDS_FOR_A_WORST_CASE = 60.0


class EcmpRisk(NamedTuple):
    """Both are None if it could not be found."""

    utilization: float | None = None
    link: str | None = None


def relies_on_missing_detours(driver: str, promise: Promise) -> bool:
    return driver != DRY_RUN and not promise.under_ecmp


def worst_case_solver(request: Request, plan: Plan) -> Child:
    """Another process, since it takes a solver, and minutes on a large network."""
    return Child(_solve_in_child, request, plan)


def worst_case_from(solver: Child, patience: float) -> EcmpRisk:
    try:
        return solver.receive(patience) or EcmpRisk()
    except ChildEndedError:
        return EcmpRisk()


def warning_about(driver: str, promise: Promise, worst: EcmpRisk) -> str:
    cause = f"driver {driver} installs no detours"
    if driver == WEBHOOK:
        cause = "only your controller can install the detours"
    effect = "its worst case was not found in time, but mmcfs verify --routing ecmp gives it"
    if worst.utilization is not None:
        effect = f"with shortest paths, promised traffic can load {worst.link} to {worst.utilization:.0%}"
    return f"{cause}, and the plan {promise} is not proved under ECMP: {effect}; set planning.routing: ecmp"


def _solve_in_child(channel: Channel, request: Request, plan: Plan) -> None:
    lower_priority(NICENESS)
    under_ecmp = replace(request.promise, routing=ECMP)
    verdict = verdict_on(request.topology, as_proposal(plan), under_ecmp, exactly=True)
    channel.send(EcmpRisk(verdict.ecmp_utilization, verdict.ecmp_bottleneck))


class _Expected(NamedTuple):
    request: Request
    plan: Plan
    is_stored: bool

    @property
    def checked(self) -> CheckedPlan:
        return CheckedPlan.of(self.request, self.plan)


class ExpectedPlans:
    """The daemon's stored plans, or else quick ones, which may differ from those that it will find."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._found: dict[str, _Expected] = {}

    def of(self, promise: Promise, kept_awake: frozenset[str] = frozenset()) -> _Expected:
        rules, key = self.config.rules, PlanKey(promise, kept_awake)
        first = forerunner(key, rules)
        begin_with = self.of(first.promise).checked.order.links if first else ()
        digest, request = rules.request(key, begin_with)
        if digest not in self._found:
            limit = min(request.settings.time_limit or _SECONDS_TO_PLAN, _SECONDS_TO_PLAN)
            stored = request.pinned or PlanStore(self.config.state_dir).load(request)
            plan = stored or make_plan(request.topology, promise, replace(request.settings, time_limit=limit))
            self._found[digest] = _Expected(request, plan, stored is not None)
        return self._found[digest]

    def asleep(self, promise: Promise, kept_awake: frozenset[str] = frozenset()) -> frozenset[str]:
        """That none can sleep is said only after as long a search as the daemon's."""
        request, plan, is_stored = self.of(promise, kept_awake)
        if not (plan.asleep or plan.optimal or is_stored):
            plan = make_plan(request.topology, promise, request.settings)
        return frozenset(plan.asleep)

    def splits(self) -> Iterator[Split]:
        """Those that the routers must make. Following the load rests on routes only for its failures."""
        rules = self.config.rules
        for promise in rules.schedule.planned:
            yield from self.of(promise).checked.splits
        if rules.schedule.spans and rules.schedule.survive:
            request = rules.request_for_prices[1]
            yield from Wishes(request.topology, request.promise, request.settings).splits.of_full_network()


def warnings_about_plans(plans: ExpectedPlans) -> Iterator[str]:
    config, expected = plans.config, plans.of
    driver, schedule, settings = config.driver.type, config.schedule, config.settings
    if driver == DRY_RUN:
        return
    weakest_first = sorted(schedule.planned, key=lambda promise: promise.envelope.alpha)
    is_redundant = settings.redundant or schedule.survive
    if not is_redundant and (warning := _single_points_of_failure(expected(each) for each in weakest_first)):
        yield warning
    if is_redundant and not schedule.router_failures:
        in_turn = map(expected, weakest_first)
        if found_at := next((each for each in in_turn if each.plan.new_critical_routers), None):
            yield (
                f"{found_at.request.promise}, sleeping makes single points of failure of the routers "
                f"{listed(found_at.plan.new_critical_routers)}; set planning.router_failures: true"
            )
    if settings.redundant and not schedule.survive:
        yield "planning.redundant still lets one failure overload a link; planning.survive rules that out"
    for promise in (each for each in weakest_first if relies_on_missing_detours(driver, each)):
        request, plan, _ = expected(promise)
        if plan.asleep:
            with worst_case_solver(request, plan) as solver:
                worst = worst_case_from(solver, _SECONDS_FOR_A_WORST_CASE)
            yield warning_about(driver, promise, worst)


def warnings_about_following(config: Config) -> Iterator[str]:
    rules, spans = config.rules, config.schedule.spans
    if spans and not (config.schedule.survive or config.settings.redundant):
        yield "a group that follows the load may keep no member to spare; set planning.survive or .redundant"
    wake_time = max(map(rules.switching.wake_time_of, rules.links.values()))
    if spans and spans[0] < _LEAST_WAKE_TIMES_IN_A_SPAN * wake_time:
        yield (
            f"a span of {duration(spans[0])} is short beside a wake of {duration(wake_time)}, so members "
            "will often be waking when the load needs them; follow: 24h keeps those of the day's peak"
        )


def _single_points_of_failure(plans: Iterator[_Expected]) -> str | None:
    remedy = (
        "if one fails, routers are cut off until the sleepers have woken; planning.redundant: true rules "
        "that out, and planning.survive: true an overload too"
    )
    possible = None
    for request, plan, is_stored in plans:
        if links := plan.new_single_points_of_failure:
            return f"{request.promise}, sleeping makes single points of failure of {listed(links)}; {remedy}"
        if not is_stored and not plan.optimal:
            possible = f"{request.promise}, a longer search may make new single points of failure; {remedy}"
    return possible
