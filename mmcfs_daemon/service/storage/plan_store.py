"""Plans on disk, under the content of their inputs, so that a restart need not solve again."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.envelope import alpha_within
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import Plan, rates_of
from mmcfs_daemon.plans.plan_file import as_proposal, read_plan
from mmcfs_daemon.plans.request import Request

logger = logging.getLogger(__name__)

_MOST_PLANS = 64


class PlanStore:
    """A plan that cannot be stored or read back costs a solve, and nothing else."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "plans"

    def load(self, request: Request) -> Plan | None:
        path = self._path(request)
        try:
            if not path.exists():
                return None
            plan = read_plan(path)
            proposal = as_proposal(plan)
            proposal.asleep_in(request.topology)
            if not _claims(plan, request):
                raise InputError("it does not prove this promise", path)
            if not (verdict := verdict_on(request.topology, proposal, request.promise)):
                raise InputError(verdict.problems[0], path)
            if verdict.ecmp_checked_by == "solver":
                raise InputError("its proof leaves out some states", path)
        except (InputError, OSError) as error:
            logger.warning("planning again, since the stored plan is unusable: %s", error)
            return None
        with suppress(OSError):
            path.touch()
        return replace(plan, retention=verdict.retention)

    def save(self, request: Request, plan: Plan) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            plan.save(self._path(request))
            stored = sorted(self._folder.glob("?" * 32 + ".json"), key=lambda path: path.stat().st_mtime)
            for unused in stored[:-_MOST_PLANS]:
                unused.unlink()
        except (InputError, OSError) as error:
            logger.warning("could not store the plan %s: %s", request.promise, error)

    def _path(self, request: Request) -> Path:
        return self._folder / f"{request.digest()}.json"


def _claims(plan: Plan, request: Request) -> bool:
    """Whether it is for this promise, and has the proofs with which arithmetic alone can check that."""
    topology, promise = request.topology, request.promise
    envelope = promise.envelope
    return (
        (plan.routing, plan.survive) == (promise.routing, promise.survive)
        and plan.alpha == alpha_within(topology, envelope)
        and plan.envelope == rates_of(topology, envelope)
        and plan.max_utilization == request.settings.max_utilization
        and bool(plan.detours or not plan.asleep)
        and (plan.ecmp_proof is not None or not promise.under_ecmp)
    )
