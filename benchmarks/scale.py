"""The command's time and memory on a generated backbone of 10,000 links. Linux only."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from backbone import generated_backbone
from cases import warm_up

from mmcfs_daemon import read_plan, verify


def resident_bytes(pid: int) -> int:
    """Of a process and its children together."""
    total = 0
    with suppress(OSError, IndexError):
        total = int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) * 1024
        total += sum(
            resident_bytes(int(child))
            for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        )
    return total


def planned_by_the_command(links: Path, saved: Path, flags: list[str]) -> tuple[float, int]:
    """The seconds that it takes, and the most bytes that it holds."""
    command = [sys.executable, "-m", "mmcfs_daemon", "plan", str(links), "-o", str(saved), *flags]
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.05)
    return time.perf_counter() - started, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to mmcfs plan.")
    parser.add_argument("--links", type=int, default=10_000)
    arguments, flags = parser.parse_known_args()
    topology = generated_backbone(arguments.links)
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        links, saved = Path(folder, "links.csv"), Path(folder, "plan.json")
        rows = (f"{link.source},{link.target},{link.capacity}\n" for link in topology.links)
        links.write_text("source,target,capacity\n" + "".join(rows))
        seconds, peak = planned_by_the_command(links, saved, ["--alpha", "0.5", *flags])
        found = read_plan(saved)
        print(
            f"{len(topology.nodes)} nodes, {found.links} links: {len(found.asleep)} asleep,",
            f"gap {found.gap:.1%},",
            f"check {'passed' if verify(links, saved) else 'FAILED'}, {seconds:.1f} s, {peak / 1e9:.2f} GB",
        )


if __name__ == "__main__":
    main()
