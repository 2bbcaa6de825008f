"""A lost host on real routers: the standby over TLS with each fault of either host, and the rescue."""

import os
import select
import shutil
import signal
import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest
import trustme
from lab import write_config
from routers import Cable, Routers, why_not
from support.daemons import eventually, running, standing_by
from support.lab_pings import Pings
from support.project import need
from support.servers import free_port

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("night shift")]

# One link of each pair sleeps. One pair has metrics of its own, and the other the routers' default.
CABLES = [Cable(f"r1r2{each}", "r1", "r2", 25) for each in "ab"] + [
    Cable(f"r2r3{each}", "r2", "r3", None) for each in "ab"
]
QUICK = {
    "planning": {"routing": "ecmp"},
    "switching": {"drain_time": 2, "wake_time": 5, "batch_interval": 0},
    "guard": {"hold_down": 0},
}


@pytest.fixture(scope="module")
def network():
    need(why_not())
    with Routers(cables=CABLES) as routers:
        yield routers, routers.running_configs()


def is_as_it_began(network):
    routers, original = network
    return not routers.shut_interfaces() and routers.running_configs() == original


def sleeps(routers):
    return len(routers.shut_interfaces()) == 4


@contextmanager
def relay_to(port, cut_files):
    """Passes bytes on, and swallows them while either host is cut off. Yields its own port."""

    class Passing(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), 60) as far:
                other = {self.request: far, far: self.request}
                while (ready := select.select(list(other), [], [], 60)[0]) and (data := ready[0].recv(65536)):
                    if not any(path.exists() for path in cut_files):
                        other[ready[0]].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Passing) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


class Hosts:
    """A host is cut off from the routers too, since its vtysh fails while the file named by CUT exists."""

    def __init__(self, routers, folder, stack):
        self._stack, self.processes, self.logs = stack, {}, {}
        self.cuts = {host: folder / f"{host}.cut" for host in ("daemon", "standby", "between")}
        authority, port, driver = trustme.CA(), free_port(), routers.driver()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
        (folder / "token").write_text("s3cret")
        for device in driver["devices"].values():
            device["vtysh"] = ["sh", "-c", '[ ! -e "$CUT" ] && exec "$@"', "sh", *device["vtysh"]]
        url = f"https://127.0.0.1:{stack.enter_context(relay_to(port, self.cuts.values()))}"
        self.config = write_config(
            routers,
            folder,
            **QUICK,
            # A shut that was not confirmed is watched for three times this.
            driver=driver | {"timeout": 4},
            listen=f"127.0.0.1:{port}",
            token_file="token",
            tls={"certificate_file": "server.pem", "ca_file": "ca.pem"},
            standby={"daemon": url, "lease": 8},
        )

    def start(self, host):
        environment = os.environ | {"CUT": str(self.cuts[host])}
        if host == "daemon":
            daemon = self._stack.enter_context(running(self.config, env=environment))
            self.processes[host], self.logs[host] = daemon.process, lambda: daemon.log
        else:
            self.processes[host], self.logs[host] = self._stack.enter_context(
                standing_by(self.config, env=environment)
            )

    @contextmanager
    def suffering(self, fault, host):
        if fault == "cut":
            self.cuts[host].touch()
        else:
            self.processes[host].send_signal({"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[fault])
        try:
            yield
        finally:
            self.cuts[host].unlink(missing_ok=True)
            if fault == "freeze":
                self.processes[host].send_signal(signal.SIGCONT)
        if fault == "kill":
            self.processes[host].wait()
            self.start(host)


FAULTS = [
    *((fault, host) for fault in ("kill", "freeze", "cut") for host in ("daemon", "standby")),
    ("cut", "between"),
]


def test_whichever_host_fails_and_whenever_the_links_wake_and_later_sleep_again(network, tmp_path):
    """Each fault strikes with the links asleep, and again in the middle of their next going to sleep."""
    routers = network[0]
    with ExitStack() as stack, Pings(routers, [("r1", "r3")], interval=0.1) as pings:
        hosts = Hosts(routers, tmp_path, stack)
        for host in ("standby", "daemon"):
            hosts.start(host)
        for fault, host in FAULTS:
            for moment in (
                lambda: sleeps(routers),
                lambda: "cost 65535" in routers.vtysh("r2", "show running-config"),
            ):
                try:
                    eventually(moment, 120, pause=0.3)
                    with hosts.suffering(fault, host):
                        eventually(lambda: is_as_it_began(network), 120, pause=0.5)
                except AssertionError:
                    pytest.fail("\n".join([fault, host, *(log() for log in hosts.logs.values())]))
        for host in ("daemon", "standby"):
            hosts.processes[host].terminate()
            assert hosts.processes[host].wait(120) == 0, hosts.logs[host]()
    assert (is_as_it_began(network), pings.sent > 100, pings.lost) == (True, True, 0)


def test_with_the_host_and_its_state_gone_a_second_daemon_sleeps_nothing_and_the_topology_rescues(
    network, tmp_path, mmcfs
):
    routers = network[0]
    config = write_config(routers, tmp_path, **QUICK)
    with running(config):
        eventually(lambda: sleeps(routers), pause=0.3)
    shutil.rmtree(tmp_path / "state")
    stranded = routers.shut_interfaces()
    refused = mmcfs("wake-all", config)
    assert (refused.status, "--from-topology" in refused.out, "--from-topology" in refused.err) == (
        1,
        True,
        True,
    )
    with running(write_config(routers, tmp_path, **QUICK, state_dir="second")) as second:
        eventually(lambda: len(second.status()["leftovers"]) == 2)
        assert routers.shut_interfaces() == stranded
    (others,) = {"r1r2a", "r1r2b"} - {interface for _, interface in stranded}
    routers.vtysh("r1", "configure terminal", f"interface {others}", "shutdown")
    config = write_config(routers, tmp_path, **QUICK)
    rescue = mmcfs("wake-all", config, "--from-topology")
    assert (rescue.status, routers.shut_interfaces()) == (1, {("r1", others)})
    assert "was enabled and given its weight of 25." in rescue.out
    assert f"FAILED: {others}: left alone, since it is shut without our drain" in rescue.out
    assert f"--from-topology --confirm {others}\n" in rescue.out
    confirmed = mmcfs("wake-all", config, "--from-topology", "--confirm", others)
    assert (confirmed.status, confirmed.out.startswith(f"{others} was enabled.\nOK")) == (0, True)
    assert is_as_it_began(network)
