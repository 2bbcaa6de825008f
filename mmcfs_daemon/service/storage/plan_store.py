"""Plans on disk, under the content of their inputs, so that a restart need not solve again."""

import logging
from contextlib import suppress
from pathlib import Path

from mmcfs_daemon.errors import InputError, located
from mmcfs_daemon.planning.verification import answers, proved_by_arithmetic
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import read_plan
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
            if not answers(plan, request) or (plan.ecmp_proof is None and request.promise.under_ecmp):
                raise InputError("it does not prove this promise", path)
            with located(path):
                plan = proved_by_arithmetic(request.topology, plan)
        except (InputError, OSError) as error:
            logger.warning("planning again, since the stored plan is unusable: %s", error)
            return None
        with suppress(OSError):
            path.touch()
        return plan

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
