"""The real daemon, its real files and its real planner, on a clock that jumps over every wait."""

import asyncio
import errno
import json
import math
import os
import re
import selectors
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from prometheus_client import generate_latest

from mmcfs_daemon import verify
from mmcfs_daemon.control.state import Mode
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service import plan_keeper, proof_keeper, switchboard
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.service.setup import load_setup
from mmcfs_daemon.service.storage import state_file
from mmcfs_daemon.telemetry import prometheus
from support.fake_routers import FlakyDriver, PortDriver, Routers
from support.transitions import checked_decide

# A ring of two bundles and two single links, with two chords.
LINKS = """\
id,source,target,capacity
ab1,a,b,100G
ab2,a,b,100G
bc1,b,c,100G
bc2,b,c,100G
cd,c,d,100G
da,d,a,100G
ac,a,c,10G
bd,b,d,20G
"""
LINKS_WITH_PORTS = "".join(
    f"{row},source_interface,target_interface\n" if row.startswith("id") else f"{row},{name},{name}\n"
    for row in LINKS.splitlines()
    for name in row.split(",")[:1]
)
# Five routers, each joined to every other. Its plans under ECMP are found without compiling.
MESH = """\
id,source,target,capacity,weight
de,d,e,100G,2
ce,c,e,100G,1
cd,c,d,100G,1
be,b,e,100G,3
bd,b,d,100G,2
bc,b,c,100G,1
ae,a,e,100G,1
ad,a,d,100G,3
ac,a,c,100G,2
ab,a,b,100G,1
"""
# A triangle whose sides are groups of four.
GROUPS = "id,source,target,capacity,weight,lag\n" + "".join(
    f"{ends}{number},{ends[0]},{ends[1]},100G,1,g\n" for ends in ("ab", "bc", "ac") for number in (1, 2, 3, 4)
)
NIGHT = 'schedule: [{name: night, from: "23:00", to: "06:00", alpha: 0.4}]\n'
TELEMETRY = """\
telemetry: {url: 'http://127.0.0.1:1', load_query: load, status_query: status, link_label: link, interval: 5}
"""


_PROVER = Prover()


class _JumpingSelector(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for ever"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.jumper = _JumpingSelector()
        super().__init__(self.jumper)
        self._clock_resolution = 1e-6

    def time(self):
        return self.jumper.now

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


@cache
def solved(request):
    plan = make_plan(request.topology, request.promise, request.settings)
    assert verify(request.topology, plan)
    return plan


class Bench:
    """``load`` is each link's utilisation, with the key ``*`` for the others. ``None`` leaves one out.

    ``group_load`` is spread over the awake members of a group, named by their ids' first two letters.
    ``past`` gives the same for so many seconds ago, as Prometheus's history.
    """

    def __init__(self, folder, config, start="2026-01-05T22:59:00Z", links=LINKS, wake_delay=0.0, **more):
        self.folder, self.loop = Path(folder), VirtualLoop()
        self.routers = Routers(self.loop.time, wake_delay)
        self.load, self.reported_down, self.prometheus_is_up = {"*": 0.1}, set(), True
        self.disk_is_full, self.solver_works, self.effects_left = False, True, math.inf
        self.plans, self.daemon, self.known_links = {}, None, {}
        self.transitions = set()
        self.prover_works, self.proof_delay = True, 0
        self.group_load, self.revisions = {}, {}
        self.past, self.history_delay = None, 0
        vars(self).update(more)
        self._zero = datetime.fromisoformat(start) - timedelta(seconds=self.loop.time())
        self._life, self._patches = None, ExitStack()
        self.routers.after = self.count_effect
        self.write(config, links)
        (self.folder / "state").mkdir(exist_ok=True)

    def __enter__(self):
        write_text = state_file.write_text

        def write(path, text):
            if path.parent.name == "standby":
                return write_text(path, text)
            if self.disk_is_full or not self.alive:
                raise OSError(errno.ENOSPC, "no space left on device")
            write_text(path, text)
            return self.count_effect()

        for owner, name, stand_in in (
            (state_file, "write_text", write),
            (switchboard, "decide", partial(checked_decide, seen=self.transitions)),
            (plan_keeper, "solve_apart", self._solve),
            (proof_keeper.ProverProcess, "answer", self._answer),
            (prometheus, "post", self._prometheus),
            (os, "fsync", lambda _: None),
        ):
            self._patches.enter_context(patch.object(owner, name, stand_in))
        return self

    def __exit__(self, *_):
        self.kill()
        self._patches.close()
        self.loop.close()

    def write(self, config=None, links=None):
        if config is not None:
            (self.folder / "c.yaml").write_text("topology: links.csv\n" + config)
        if links is not None:
            (self.folder / "links.csv").write_text(links)

    @property
    def now(self):
        return self._zero + timedelta(seconds=self.loop.time())

    @property
    def alive(self):
        return self.effects_left > 0

    def count_effect(self):
        self.effects_left -= 1

    def start(self):
        async def begin():
            setup = load_setup(self.folder / "c.yaml", files=(files := {}))
            driver = FlakyDriver(setup.config.driver, self.routers, lambda: self.alive)
            if setup.config.topology.links[0].source_interface:
                driver = PortDriver(setup.config.driver, self.routers, setup.config.rules.links)
            self.daemon = Daemon(replace(setup, driver=driver), files, lambda: self.now)
            self._life = asyncio.create_task(self.daemon.run())

        self.effects_left = math.inf
        self.loop.run_until_complete(begin())
        return self.wait(0.01)

    def wait(self, seconds):
        self.loop.run_until_complete(asyncio.sleep(seconds))
        self.routers.catch_up()
        if self._life:
            self.known_links |= self.daemon.config.rules.links
            if self._life.done():
                self._life.result()
        return self

    def until(self, clock):
        """Up to the next time that the wall clock shows this."""
        target = datetime.fromisoformat(f"{self.now:%F}T{clock}Z")
        return self.wait((target - self.now).total_seconds() % 86400)

    def set_clock(self, clock):
        self._zero += datetime.fromisoformat(f"{self.now:%F}T{clock}Z") - self.now
        return self

    def do(self, work):
        return self.loop.run_until_complete(work)

    def set_mode(self, mode):
        return self.do(self.daemon.set_mode(Mode(mode)))

    def stop(self):
        """SIGTERM. True for exit status 0."""
        self.daemon.stop()
        life, self._life = self._life, None
        return self.do(life)

    def kill(self):
        """Nothing that it does from here on reaches the disk or a router."""
        self.effects_left = 0
        if self._life:
            self.daemon.stop()
            self.stop()

    def status(self):
        async def ask():
            return Status(self.daemon).as_json()

        return self.do(ask())

    def metrics(self):
        async def scrape():
            return generate_latest(metrics_registry(self.daemon)).decode()

        return {
            name: float(value) for name, value in re.findall(r"(?m)^mmcfs_(.*) (\S+)$", self.do(scrape()))
        }

    def stored(self):
        """By link, the records that a restart would find."""
        paths = (self.folder / "state").glob("state*.json")
        newest = max(
            (json.loads(path.read_text()) for path in paths), key=lambda each: each["generation"], default={}
        )
        return {record["link"]["id"]: record for record in newest.get("links", [])}

    def shut(self):
        return sorted(name for name, link in self.known_links.items() if all(self.routers.read(link).shut))

    def touched(self):
        return sorted(name for name, link in self.known_links.items() if not self.routers.is_untouched(link))

    def ends(self, link):
        return self.routers.ends(self.known_links[link])

    async def _solve(self, request):
        if not self.solver_works:
            raise RuntimeError("the solver's process ended")
        self.plans[request] = solved(request)
        return self.plans[request]

    async def _answer(self, question):
        await asyncio.sleep(self.proof_delay)
        if not self.prover_works:
            raise RuntimeError("the prover's process ended")
        answer = _PROVER.answer(question)
        if isinstance(answer, CheckedPlan):
            self.revisions[question] = answer
        return answer

    async def _prometheus(self, url, tls, timeout, data, headers):
        if not self.prometheus_is_up:
            raise HttpError("cannot connect")
        series, rules = [], self.daemon.config.rules
        if url.endswith("query_range"):
            await asyncio.sleep(self.history_delay)
            times = range(*(int(float(data[key])) + (key == "end") for key in ("start", "end", "step")))
            loads = {time: self.past(self.now.timestamp() - time) for time in times if self.past}
            # One member carried it all, and the others have no series.
            for name, link in ((name, link) for name, link in rules.links.items() if name.endswith("1")):
                values = [
                    [time, str(each[name[:2]] * link.capacity)]
                    for time, each in loads.items()
                    if name[:2] in each
                ]
                series.append({"metric": {"link": name}, "values": values})
            return 200, {"status": "success", "data": {"resultType": "matrix", "result": series}}
        for name, link in rules.links.items():
            up = self.routers.read(link).up and name not in self.reported_down
            share = self.load.get(name, self.load["*"])
            if name[:2] in self.group_load:
                members = (rules.links[each] for each in rules.group_of[name])
                share = self.group_load[name[:2]] / max(
                    sum(self.routers.read(each).awake for each in members), 1
                )
                share *= self.routers.read(link).awake
            if share is not None:
                value = (share * link.capacity if up else 0) if data["query"] == "load" else (1 if up else 2)
                series.append({"metric": {"link": name}, "value": [0, str(value)]})
        return 200, {"status": "success", "data": {"resultType": "vector", "result": series}}
