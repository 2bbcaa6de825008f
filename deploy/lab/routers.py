"""FRR routers in network namespaces, joined by veth pairs. Needs root, frr and iproute2.

The namespaces have no link to the host, so nothing in them can reach, or be reached from, anywhere else.
"""

import ctypes
import json
import os
import secrets
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

DAEMONS = Path("/usr/lib/frr")
# IS-IS gives it to any interface, and OSPF to one of 10 Gbit/s, as a veth claims to be.
_DEFAULT_METRIC = 10


@dataclass(frozen=True)
class Cable:
    """``metric`` is None for an interface that has none configured."""

    id: str
    source: str
    target: str
    metric: int | None
    capacity: str = "100G"
    interface: str = ""
    lag: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "interface", self.interface or self.id)


# A ring of six with three bundles, and a chord.
CABLES = (
    Cable("r1r2a", "r1", "r2", 10),
    Cable("r1r2b", "r1", "r2", 10),
    Cable("r2r3", "r2", "r3", 20),
    Cable("r3r4a", "r3", "r4", None),
    Cable("r3r4b", "r3", "r4", None),
    Cable("r4r5", "r4", "r5", 30),
    Cable("r5r6a", "r5", "r6", 15),
    Cable("r5r6b", "r5", "r6", 15),
    Cable("r6r1", "r6", "r1", 25),
    Cable("r1r4", "r1", "r4", 12, "10G"),
)


# By protocol: the lines under its router, and under each cabled interface, that make it converge in a second.
_TUNING = {
    "ospf": (
        ("timers throttle spf 10 50 500", "timers throttle lsa all 100", "timers lsa min-arrival 0"),
        ("ip ospf hello-interval 1", "ip ospf dead-interval 6"),
    ),
    "isis": (("lsp-gen-interval 1", "spf-interval 1"), ("isis hello-interval 1", "isis hello-multiplier 6")),
}

# zebra keeps a next-hop group for three minutes after its last route, and a shut waits for that. Untuned
# routers have this line only while they first converge, and are then like routers that have long been up.
_DROP_UNUSED_GROUPS = "zebra nexthop-group keep 1"

_SYSCTLS = {
    "ip_forward": 1,
    "conf/all/rp_filter": 0,
    "conf/default/rp_filter": 0,
    # A packet that loops back to its sender then runs out of hops, and is counted, like any other in a loop.
    "conf/all/accept_local": 1,
    # ECMP hashes on ports too, as backbone routers do.
    "fib_multipath_hash_policy": 1,
}


def why_not() -> str | None:
    """What this machine lacks for a lab, if anything."""
    if not (DAEMONS / "zebra").exists() or not all(map(shutil.which, ("vtysh", "ip", "ping"))):
        return "needs the packages frr, iproute2 and iputils-ping"
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "needs root, with the right to make network namespaces"
    return None


def _has_mgmtd() -> bool:
    """In FRR 10, interfaces are configured through it."""
    return (DAEMONS / "mgmtd").exists()


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))}: {done.stdout}{done.stderr}")
    return done.stdout


def wait_for(condition: Callable[[], object], what: str, seconds: float = 180) -> None:
    give_up = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > give_up:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.5)


class Routers:
    """Unless ``tuned``, they run on FRR's default timers, and take about a minute to converge."""

    def __init__(self, igp: str = "ospf", cables: Sequence[Cable] = CABLES, tuned: bool = True) -> None:
        self.igp, self.cables, self.tuned = igp, cables, tuned
        self.names = sorted({name for cable in cables for name in (cable.source, cable.target)})
        self._prefix = f"mmcfs-{secrets.token_hex(2)}"
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as self._undo:
            # The daemons drop to the user frr, who must be able to reach this.
            self.folder = Path(
                self._undo.enter_context(tempfile.TemporaryDirectory(prefix="mmcfs-lab-", dir="/tmp"))
            )
            self.folder.chmod(0o755)
            for name in self.names:
                self._make_namespace(name)
            for number, cable in enumerate(self.cables):
                self._plug(cable, number)
            for name in self.names:
                self._start_frr(name)
            for name in self.names:
                self._configure(name)
            wait_for(self.converged, "the routers have converged")
            for name in () if self.tuned else self.names:
                self.vtysh(name, "configure terminal", f"no {_DROP_UNUSED_GROUPS}")
            self._undo = self._undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def namespace(self, router: str) -> str:
        return f"{self._prefix}-{router}"

    def address(self, router: str) -> str:
        return f"192.0.2.{self.names.index(router) + 1}"

    def vtysh_command(self, router: str) -> list[str]:
        return ["vtysh", "--vty_socket", str(self.folder / router), "--config_dir", str(self.folder / router)]

    def vtysh(self, router: str, *commands: str) -> str:
        return run(*self.vtysh_command(router), *(part for command in commands for part in ("-c", command)))

    def ip(self, router: str, *arguments: str) -> str:
        return run("ip", "-n", self.namespace(router), *arguments)

    def inside(self, router: str, *command: str) -> str:
        return run("ip", "netns", "exec", self.namespace(router), *command)

    def sockets(self, router: str, count: int, stack: ExitStack) -> list[socket.socket]:
        """For UDP. A socket stays in the namespace where it was made, so a thread goes there to make them."""

        def make() -> list[socket.socket]:
            with Path("/run/netns", self.namespace(router)).open() as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
                    raise OSError(ctypes.get_errno(), f"cannot enter the namespace of {router}")
            return [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]

        with ThreadPoolExecutor(1) as thread:
            sockets = thread.submit(make).result()
        for each in sockets:
            each.bind((self.address(router), 0))
        return sockets

    def ping_command(self, source: str, target: str, *options: str) -> list[str]:
        ping = ["ping", "-n", *options, "-I", self.address(source), self.address(target)]
        return ["ip", "netns", "exec", self.namespace(source), *ping]

    def reaches(self, source: str, target: str) -> bool:
        return not subprocess.run(
            self.ping_command(source, target, "-c1", "-W0.3"), capture_output=True
        ).returncode

    def converged(self) -> bool:
        """Every cable has its adjacency, and every router knows of them all and reaches every other."""
        command, up = (
            ("show ip ospf neighbor", " Full/") if self.igp == "ospf" else ("show isis neighbor", " Up ")
        )
        if sum(self.vtysh(name, command).count(up) for name in self.names) != 2 * len(self.cables):
            return False
        command, link = (
            ("show ip ospf database router", "another Router")
            if self.igp == "ospf"
            else ("show isis database detail", "Extended Reachability")
        )
        if any(self.vtysh(name, command).count(link) != 2 * len(self.cables) for name in self.names):
            return False
        routes = [self.kernel_routes(name) for name in self.names]
        time.sleep(0.3 if self.tuned else 2)  # For a calculation of routes that is still to come.
        if routes != [self.kernel_routes(name) for name in self.names]:
            return False
        return all(self.reaches(one, other) for one in self.names for other in self.names if one < other)

    def shut_interfaces(self) -> set[tuple[str, str]]:
        """As the kernel has them, whatever FRR says."""
        found = ((name, link) for name in self.names for link in json.loads(self.ip(name, "-json", "link")))
        ours = {cable.interface for cable in self.cables}
        return {
            (name, link["ifname"])
            for name, link in found
            if link["ifname"] in ours and "UP" not in link["flags"]
        }

    def running_configs(self) -> dict[str, str]:
        return {name: self.vtysh(name, "show running-config") for name in self.names}

    def kernel_state(self) -> dict[str, object]:
        """Each router's addresses and routes, without the ids that zebra gives to next hops."""
        return {name: (self.kernel_addresses(name), self.kernel_routes(name)) for name in self.names}

    def kernel_addresses(self, router: str) -> set[tuple[str, str]]:
        links = json.loads(self.ip(router, "-json", "address"))
        return {(link["ifname"], each["local"]) for link in links for each in link["addr_info"]}

    def kernel_routes(self, router: str) -> set[tuple[str, str, str]]:
        """Each destination, with each interface and gateway that it is sent to."""
        routes = (json.loads(self.ip(router, family, "-json", "route")) for family in ("-4", "-6"))
        return {
            (route["dst"], hop["dev"], hop.get("gateway", ""))
            for some in routes
            for route in some
            for hop in route.get("nexthops", [route])
        }

    def packets_out_of_hops(self) -> int:
        """So far, at all routers. Linux counts them as errors in the header."""
        total = 0
        for name in self.names:
            headings, values = self.inside(name, "cat", "/proc/net/snmp").splitlines()[:2]
            total += int(values.split()[headings.split().index("InHdrErrors")])
        return total

    def topology(self) -> list[dict[str, object]]:
        ends = ("source_interface", "target_interface")
        return [
            {"id": cable.id, "source": cable.source, "target": cable.target, "capacity": cable.capacity}
            | {"weight": cable.metric or _DEFAULT_METRIC}
            | dict.fromkeys(ends, cable.interface)
            | ({"lag": cable.lag} if cable.lag else {})
            for cable in self.cables
        ]

    def driver(self) -> dict[str, object]:
        devices = {
            name: {
                "vtysh": self.vtysh_command(name),
                "shell": ["ip", "netns", "exec", self.namespace(name), "sh"],
                "saved_config": str(self.folder / name / "frr.conf"),
            }
            for name in self.names
        }
        pace = {"poll_interval": 2} if self.tuned else {}
        return {"type": "frr", "igp": self.igp, **pace, "devices": devices}

    def save_config(self, router: str) -> None:
        (self.folder / router / "frr.conf").write_text(
            self.vtysh(router, "show running-config").partition("!")[2]
        )

    def restart(self, router: str) -> None:
        """From the saved config. As at a boot, lines that FRR refuses are passed over."""
        for daemon in self._daemons():
            _end(self.folder / router / f"{daemon}.pid")
        for daemon in self._daemons():
            self.start_daemon(router, daemon)
        load = [*self.vtysh_command(router), "--inputfile", str(self.folder / router / "frr.conf")]
        subprocess.run(load, capture_output=True, timeout=60)

    def _daemons(self) -> list[str]:
        return [*(["mgmtd"] if _has_mgmtd() else []), "zebra", f"{self.igp}d"]

    def start_daemon(self, router: str, daemon: str) -> None:
        folder = self.folder / router
        pid_file = folder / f"{daemon}.pid"
        files = ["-i", pid_file, "-z", folder / "zserv.api", "--vty_socket", folder]
        if _has_mgmtd():
            # mgmtd's sockets can be moved only by a name for FRR's own folders, which must not be the host's.
            files += ["-N", self.namespace(router)]
            for parent in ("/var/run/frr", "/var/lib/frr"):
                self._undo.callback(shutil.rmtree, Path(parent, self.namespace(router)), ignore_errors=True)
        else:
            files += ["-f", folder / "vtysh.conf"]
        program = (DAEMONS / daemon, "-d", "-P", "0", *files)
        self._undo.callback(_end, pid_file)
        # Not a pipe, which FRR 10's daemons would hold open.
        with (log := folder / f"{daemon}.log").open("w") as output:
            # IS-IS names a router after its host.
            named = ("unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', router)
            command = ("ip", "netns", "exec", self.namespace(router), *named, *program)
            if subprocess.run(command, stdout=output, stderr=output, timeout=60).returncode:
                raise RuntimeError(f"{daemon} did not start on {router}: {log.read_text()}")

    def _make_namespace(self, name: str) -> None:
        run("ip", "netns", "add", self.namespace(name))
        self._undo.callback(run, "ip", "netns", "delete", self.namespace(name))
        for setting, value in _SYSCTLS.items():
            self.inside(name, "sh", "-c", f"echo {value} > /proc/sys/net/ipv4/{setting}")
        self.ip(name, "address", "add", f"{self.address(name)}/32", "dev", "lo")
        self.ip(name, "link", "set", "lo", "up")

    def _plug(self, cable: Cable, number: int) -> None:
        peer = ("peer", "name", cable.interface, "netns", self.namespace(cable.target))
        self.ip(cable.source, "link", "add", "name", cable.interface, "type", "veth", *peer)
        for side, name in enumerate((cable.source, cable.target), 1):
            self.ip(name, "address", "add", f"198.51.100.{4 * number + side}/30", "dev", cable.interface)
            self.ip(name, "link", "set", "dev", cable.interface, "up")

    def _start_frr(self, name: str) -> None:
        folder = self.folder / name
        folder.mkdir()
        (folder / "vtysh.conf").touch()
        shutil.chown(folder, "frr", "frr")
        for daemon in self._daemons():
            self.start_daemon(name, daemon)

    def _configure(self, name: str) -> None:
        timers, hellos = _TUNING[self.igp] if self.tuned else ((), ())
        if self.igp == "ospf":
            router = ["router ospf", f"ospf router-id {self.address(name)}", *timers]
            joins, metric = ["ip ospf area 0"], "ip ospf cost"
            cabled = ["ip ospf network point-to-point", *hellos]
        else:
            router = ["router isis lab", *timers, "is-type level-2-only"]
            router += [f"net 49.0001.0000.0000.{self.names.index(name) + 1:04d}.00"]
            joins, metric = ["ip router isis lab"], "isis metric"
            cabled = ["isis network point-to-point", *hellos]
        lines = [
            "configure terminal",
            _DROP_UNUSED_GROUPS,
            *router,
            "exit",
            "interface lo",
            *joins,
            "exit",
        ]
        for cable in (cable for cable in self.cables if name in (cable.source, cable.target)):
            own = [] if cable.metric is None else [f"{metric} {cable.metric}"]
            lines += [f"interface {cable.interface}", *joins, *cabled, *own, "exit"]
        self.vtysh(name, *lines)


def _end(pid_file: Path) -> None:
    with suppress(OSError, ValueError):
        process = os.pidfd_open(int(pid_file.read_text()))
        signal.pidfd_send_signal(process, signal.SIGKILL)
        select.select([process], [], [], 10)
        os.close(process)
        pid_file.unlink()
