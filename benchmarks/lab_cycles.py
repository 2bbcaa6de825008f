"""Sleep-wake cycles of the real daemon on FRR routers, under continuous pings. Run it as root.

Several labs run at once: under OSPF and IS-IS, on tuned timers and on default ones. The latter run the
daemon with its default settings too. The chord sleeps beside the bundles' members, so routes move to other
routers in every cycle. It exits with 1 if a ping was lost, even in a micro-loop, or if a router was left
changed.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "deploy" / "lab"))
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from lab import ALL_DAY, write_config
from routers import CABLES, Routers, wait_for, why_not
from support.lab_pings import Pings

PAIRS = (("r1", "r2"), ("r1", "r4"), ("r3", "r4"), ("r5", "r6"), ("r2", "r5"))
QUICK = {"switching": {"drain_time": 1, "wake_time": 5, "batch_interval": 0}}
TOKEN = "lab"
# At its usual metric the chord can make a loop, so loop_free would keep it awake. At 24 it is still in use.
WITH_A_LONGER_CHORD = [replace(cable, metric=24) if cable.id == "r1r4" else cable for cable in CABLES]
COLUMNS = (
    *("IGP", "Timers", "Cycles", "With routes moved", "Links slept"),
    *("Pings", "Lost", "In loops", "Seconds", "Routers afterwards"),
)


@dataclass
class Lab:
    igp: str
    tuned: bool
    cycles: int
    links_slept: int = 0
    rerouted: int = 0
    sent: int = 0
    lost: int = 0
    looped: int = 0
    seconds: float = 0.0
    trouble: str = ""


class Daemon:
    def __init__(self, log: Path) -> None:
        wait_for(lambda: "listening on" in log.read_text(), "the daemon listens")
        self._url = re.findall(r"listening on (\S+)", log.read_text())[0]

    def call(self, route: str) -> Any:
        body = None if route in ("status", "plan") else b""
        request = urllib.request.Request(
            f"{self._url}/api/v1/{route}", body, {"Authorization": f"Bearer {TOKEN}"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)

    def off(self) -> list[str]:
        status = self.call("status")
        return [link for key in ("draining", "asleep", "waking", "down") for link in status[key]]

    def has_plan_asleep(self) -> bool:
        status = self.call("status")
        if status["kept_awake"] or status["reason"].startswith("holding down"):
            raise RuntimeError(status["kept_awake"] or status["reason"])
        return bool(status["asleep"]) and status["asleep"] == sorted(self.call("plan")["asleep"])


@contextmanager
def daemon_on(routers: Routers, alpha: float, loop_free: bool) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "token").write_text(TOKEN)
        waits = QUICK if routers.tuned else {}
        schedule = [ALL_DAY | {"alpha": alpha}]
        planning = {"routing": "ecmp", "redundant": True, "loop_free": loop_free}
        config = write_config(
            routers, folder, token_file="token", schedule=schedule, planning=planning, **waits
        )
        with (folder / "log").open("w") as log:
            process = subprocess.Popen([sys.executable, "-m", "mmcfs_daemon", "run", config], stderr=log)
        try:
            yield Daemon(folder / "log")
        except Exception:
            print((folder / "log").read_text()[-3000:], file=sys.stderr)
            raise
        finally:
            process.kill()
            process.wait()


def changes(routers: Routers, before: tuple[object, dict[str, Any]]) -> str:
    def as_before() -> bool:
        return (routers.running_configs(), routers.kernel_state()) == before

    # Routers away from a link's ends hear of its wake a moment after the daemon does.
    with suppress(TimeoutError):
        wait_for(as_before, "the routers are as before", seconds=15)
        return ""
    if routers.running_configs() != before[0]:
        return "configs differ"
    return (
        "; ".join(
            f"{name} lost {sorted(was - now)} and gained {sorted(now - was)}"
            for name, state in routers.kernel_state().items()
            for was, now in zip(before[1][name], state, strict=True)
            if was != now
        )
        or "slow to settle"
    )


def next_routers(routers: Routers) -> set[tuple[str, str, str]]:
    """Each router, with each other's address and a neighbour to which it sends that. A bundle is one way."""
    loopbacks = set(map(routers.address, routers.names))
    cables = {cable.interface: cable for cable in routers.cables}
    return {
        (name, target, cables[port].target if cables[port].source == name else cables[port].source)
        for name in routers.names
        for target, port, _ in routers.kernel_routes(name)
        if target in loopbacks
    }


def run(lab: Lab, alpha: float, loop_free: bool) -> Lab:
    started = time.monotonic()
    try:
        with Routers(lab.igp, WITH_A_LONGER_CHORD if loop_free else CABLES, lab.tuned) as routers:
            before = routers.running_configs(), routers.kernel_state()
            usual_ways = next_routers(routers)
            with Pings(routers, PAIRS) as pings, daemon_on(routers, alpha, loop_free) as daemon:
                for _ in range(lab.cycles):
                    daemon.call("resume")
                    wait_for(daemon.has_plan_asleep, "the plan's links sleep", seconds=700)
                    lab.links_slept += len(routers.shut_interfaces()) // 2
                    lab.rerouted += next_routers(routers) != usual_ways
                    daemon.call("wake-all")
                    wait_for(lambda: not daemon.off(), "every link is awake", seconds=400)
                    lab.trouble = lab.trouble or changes(routers, before)
            lab.sent, lab.lost, lab.looped = pings.sent, pings.lost, pings.looped
    except (OSError, RuntimeError) as error:
        lab.trouble = f"did not finish: {error}"
    lab.seconds = time.monotonic() - started
    return lab


def labs_for(cycles: int, on_default_timers: int, tuned_labs: int) -> list[Lab]:
    """The cycles of each kind are dealt out evenly, to labs that alternate between the protocols."""
    kinds = ((False, on_default_timers, 2), (True, cycles - on_default_timers, tuned_labs))
    return [
        Lab(("ospf", "isis")[number % 2], tuned, share)
        for tuned, total, labs in kinds
        for number in range(labs)
        if (share := len(range(number, total, labs)))
    ]


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100, help="in all")
    parser.add_argument("--on-default-timers", type=int, default=6, help="how many of the cycles")
    parser.add_argument("--tuned-labs", type=int, default=4, help="how many labs share the other cycles")
    parser.add_argument("--alpha", type=float, default=0.4, help="at 0.5 only members of bundles sleep")
    parser.add_argument(
        "--loop-free", action="store_true", help="with a chord that can sleep under that wish"
    )
    arguments = parser.parse_args()
    if not 0 <= arguments.on_default_timers <= arguments.cycles > 0 or arguments.tuned_labs < 1:
        parser.error("give at least one cycle and one tuned lab, and no more on default timers than in all")
    if lacking := why_not():
        parser.error(f"the lab {lacking}")
    labs = labs_for(arguments.cycles, arguments.on_default_timers, arguments.tuned_labs)
    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    with ThreadPoolExecutor(len(labs)) as pool:
        for lab in pool.map(partial(run, alpha=arguments.alpha, loop_free=arguments.loop_free), labs):
            counts = lab.cycles, lab.rerouted, lab.links_slept, lab.sent, lab.lost, lab.looped, lab.seconds
            timers = "tuned" if lab.tuned else "default"
            print_row(lab.igp, timers, *(f"{count:,.0f}" for count in counts), lab.trouble or "as before")
    return int(any(lab.lost or lab.trouble for lab in labs))


if __name__ == "__main__":
    sys.exit(main())
