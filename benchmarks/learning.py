"""The time and peak memory of ``mmcfs learn`` on 90 days at 5 minutes for 1,000 links. Linux only.

Backfilling that much into a real Prometheus takes far longer than reading it, so a stand-in answers here,
with Prometheus's limit on points and a limit on samples. The figures are those of the client alone.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

from backbone import generated_backbone

from mmcfs_daemon import Topology
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.network.edges import directions_of

STEP, DAY = 300, 86400
MOST_POINTS, MOST_SAMPLES = 11_000, 300_000
SHAPES = 20
MOST_MIB = 1e9 / 2**20
# The shape of the load on each link, from each of its ends.
Shapes = dict[tuple[str, str], int]


@cache
def rate(shape: int, second_of_day: int) -> float:
    """With as many digits as a real rate has."""
    return 1e8 * (1 + shape) * (1 + second_of_day / DAY) / 0.7


def shapes_of(topology: Topology) -> Shapes:
    """Parallel links share one, as under ECMP, since ``learn`` would even them out."""
    ends = {link.id: frozenset((link.source, link.target)) for link in topology.links}
    numbers: dict[object, int] = {}
    return {
        (link, source): numbers.setdefault((ends[link], source), len(numbers)) % SHAPES
        for link, source in directions_of(topology)
    }


def matrix(labels: dict[str, int], times: range) -> str:
    values = [",".join(f'[{at},"{rate(shape, at % DAY)}"]' for at in times) for shape in range(SHAPES)]
    series = (f'{{"metric":{each},"values":[{values[shape]}]}}' for each, shape in labels.items())
    return f'{{"status":"success","data":{{"resultType":"matrix","result":[{",".join(series)}]}}}}'


def stand_in(shapes: Shapes, statuses: list[int]) -> HTTPServer:
    labels = {json.dumps({"link": link, "device": source}): shape for (link, source), shape in shapes.items()}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            times = range(int(float(form["start"])), int(float(form["end"])) + 1, STEP)
            asked = labels if "sent_bits" in form["query"] else {}
            too_much = len(times) > MOST_POINTS or len(times) * len(asked) > MOST_SAMPLES
            body = '{"status":"error","error":"too many samples"}' if too_much else matrix(asked, times)
            statuses.append(422 if too_much else 200)
            self.send_response(statuses[-1])
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_: object) -> None:
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def write_loads(path: Path, shapes: Shapes, days: int) -> None:
    with path.open("w") as file:
        file.write(",".join(["time", *(f"{link} from {source}" for link, source in shapes)]) + "\n")
        for at in range(20_000 * DAY, (20_000 + days) * DAY, STEP):
            cells = [f"{rate(shape, at % DAY):.0f}" for shape in range(SHAPES)]
            file.write(f"{at},{','.join(cells[shape] for shape in shapes.values())}\n")


def check(path: Path, shapes: Shapes) -> None:
    rows = csv.DictReader(path.read_text().splitlines()[1:])
    learned = {(row["link"], row["source"]): float(row["rate"]) for row in rows}
    capacity = {
        row["id"]: float(row["capacity"]) for row in csv.DictReader(path.with_name("links.csv").open())
    }
    for (link, source), shape in shapes.items():
        expected = 1.2 * rate(shape, DAY - STEP) + capacity[link] / 100
        if abs(learned[link, source] - expected) > 2:
            raise SystemExit(f"{link} from {source} got {learned[link, source]}, not {expected}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=1000)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--file", action="store_true", help="learn from a wide file of loads instead")
    options, statuses = parser.parse_args(), []
    topology = generated_backbone(options.links)
    shapes = shapes_of(topology)
    url = f"http://127.0.0.1:{stand_in(shapes, statuses).server_port}"
    telemetry = {"url": url, "load_query": "sent_bits", "link_label": "link", "device_label": "device"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_topology(folder / "links.csv", topology)
        (folder / "c.yaml").write_text(
            json.dumps({"topology": "links.csv", "schedule": [], "telemetry": telemetry})
        )
        command = [
            sys.executable,
            "-m",
            "mmcfs_daemon",
            "learn",
            "c.yaml",
            "-o",
            "e.csv",
            f"--days={options.days}",
        ]
        if options.file:
            write_loads(folder / "loads.csv", shapes, options.days)
            command += ["--loads", "loads.csv"]
        start = time.monotonic()
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
        seconds, peak = time.monotonic() - start, usage.ru_maxrss / 1024
        if status:
            raise SystemExit("learning failed")
        check(folder / "e.csv", shapes)
    print(f"{options.links:,} links, {options.days} days: {seconds:.0f} s, and a peak of {peak:.0f} MiB")
    print(f"{len(statuses):,} queries, of which {statuses.count(422)} were refused")
    if peak > MOST_MIB:
        raise SystemExit("that is more than 1 GB")


if __name__ == "__main__":
    main()
