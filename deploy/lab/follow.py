"""Two FRR routers whose four links follow a load that rises and falls, as a real Prometheus counts it.

Run it as root. Few kernels for trials have bonds, so the group is four equal routed links, and the kernel
hashes over those. Ctrl-C wakes the links and removes everything.
"""

import json
import math
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from lab import daemon_for, write_config
from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector
from routers import Cable, Routers, wait_for, why_not

MEMBER = 1e6
CABLES = [Cable(f"member{number}", "r1", "r2", 10, "1M", lag="ae1") for number in (1, 2, 3, 4)]
SPAN, DAY = 40, 240
PACKET_BYTES = 500
# Each pair of them is a flow, and a thousand flows hash about evenly.
_SOCKETS = 32
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class _Counters(Collector):
    def __init__(self, routers: Routers) -> None:
        self._routers = routers

    def collect(self) -> Iterator[Metric]:
        sent = CounterMetricFamily("port_sent_bytes", "By the kernel.", labels=["device", "interface"])
        for router in self._routers.names:
            for port in json.loads(self._routers.ip(router, "-json", "-statistics", "link")):
                sent.add_metric([router, port["ifname"]], port["stats64"]["tx"]["bytes"])
        yield sent


@contextmanager
def prometheus_of(routers: Routers) -> Iterator[str]:
    """Gives its address."""
    registry = CollectorRegistry()
    registry.register(_Counters(routers))
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    job = {"job_name": "ports", "static_configs": [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]}
    config = routers.folder / "prometheus.yml"
    config.write_text(json.dumps({"global": {"scrape_interval": "2s"}, "scrape_configs": [job]}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = (f"--config.file={config}", f"--storage.tsdb.path={routers.folder}/tsdb")
    server = subprocess.Popen(
        ["prometheus", *flags, f"--web.listen-address={address}"],
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )

    def has_counters() -> bool:
        with (
            suppress(OSError),
            _DIRECT.open(f"http://{address}/api/v1/query?query=port_sent_bytes_total") as reply,
        ):
            return bool(json.load(reply)["data"]["result"])
        return False

    try:
        wait_for(has_counters, "Prometheus has the counters")
        yield f"http://{address}"
    finally:
        server.kill()
        server.wait()
        exporter.shutdown()


class Traffic(ExitStack):
    """UDP from r1 to r2 at a ``rate`` in bit/s, which may be changed at any time."""

    def __init__(self, routers: Routers, rate: float) -> None:
        super().__init__()
        self.rate, self.sent, self.received = rate, 0, 0
        self._sources, self._targets = (routers.sockets(name, _SOCKETS, self) for name in routers.names)
        self._ending = threading.Event()
        (sender := threading.Thread(target=self._send)).start()
        self.callback(sender.join)
        self.callback(self._ending.set)

    def _send(self) -> None:
        # Less the headers of Ethernet, IP and UDP.
        payload, due = bytes(PACKET_BYTES - 42), time.monotonic()
        for number in count():
            # A sender that was held up goes on from there, so a busy machine causes no burst.
            due = max(due, time.monotonic() - 0.05) + 8 * PACKET_BYTES / self.rate
            if self._ending.wait(due - time.monotonic()):
                return
            far, near = divmod(number % _SOCKETS**2, _SOCKETS)
            target = self._targets[(far + near) % _SOCKETS]
            self._sources[near].sendto(payload, target.getsockname())
            self.sent += 1
            with suppress(TimeoutError):
                target.settimeout(1)
                self.received += bool(target.recv(PACKET_BYTES))


def following_config(routers: Routers, folder: Path, url: str, **changes: object) -> Path:
    telemetry = {
        "url": url,
        "load_query": "8 * rate(port_sent_bytes_total[10s])",
        "device_label": "device",
        "interface_label": "interface",
        "interval": 1,
    }
    return write_config(
        routers,
        folder,
        schedule=[{"name": "lab", "from": "00:00", "to": "00:00", "follow": f"{SPAN}s"}],
        planning={},
        telemetry=telemetry,
        guard={"max_age": 20, "hold_down": "30s"},
        **changes,
    )


def main() -> int:
    if lacking := why_not() or (None if shutil.which("prometheus") else "needs the package prometheus"):
        sys.exit(f"the lab {lacking}")
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    print(f"The load goes from 0.3 to 1.7 Mbit/s and back in {DAY} s, over links of 1 Mbit/s.", flush=True)
    with (
        suppress(KeyboardInterrupt),
        Routers("ospf", CABLES) as routers,
        prometheus_of(routers) as url,
        Traffic(routers, 0.3 * MEMBER) as traffic,
        daemon_for(following_config(routers, routers.folder, url)) as daemon,
    ):
        for second in count():
            if daemon.poll() is not None:
                return daemon.returncode
            traffic.rate = MEMBER * (1 - 0.7 * math.cos(2 * math.pi * max(second - 2 * SPAN, 0) / DAY))
            if second % 20 == 0:
                awake = len(CABLES) - len(routers.shut_interfaces()) // 2
                lost = f"{traffic.sent - traffic.received} of {traffic.sent:,} packets lost"
                print(f"{traffic.rate / MEMBER:.2f} Mbit/s on {awake} of the links; {lost}", flush=True)
            time.sleep(1)
    return 0


if __name__ == "__main__":
    sys.exit(main())
