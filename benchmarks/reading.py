"""How the time and memory of reading grow with the file: a measured week against ten of them. Linux only."""

import argparse
import csv
import gzip
import io
import logging
import multiprocessing
import tarfile
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
from backbone import generated_backbone

from mmcfs_daemon import read_topology
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.formats.traffic.files import read_traffic

Rows = Iterator[tuple[datetime, list[str]]]


def write_wide(path: Path, pairs: list[str], rows: Rows) -> None:
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
        file.write(",".join(["time", *pairs]) + "\n")
        file.writelines(",".join([moment.isoformat(), *rates]) + "\n" for moment, rates in rows)


def write_long(path: Path, pairs: list[str], rows: Rows) -> None:
    """Pair by pair, which is the order furthest from that of a replay."""
    matrices = [(moment.isoformat(), rates) for moment, rates in rows]
    with path.open("w") as file:
        file.write("time,source,target,rate\n")
        for index, pair in enumerate(pairs):
            file.writelines(f"{stamp},{pair.replace('>', ',')},{rates[index]}\n" for stamp, rates in matrices)


def write_workbook(path: Path, pairs: list[str], rows: Rows) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", *pairs])
    for moment, rates in rows:
        sheet.append([moment.replace(tzinfo=None), *map(float, rates)])
    book.save(path)


def write_sndlib(path: Path, pairs: list[str], rows: Rows) -> None:
    demand = "<demand><source>{}</source><target>{}</target><demandValue>{}</demandValue></demand>\n"
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for moment, rates in rows:
            demands = (demand.format(*pair.split(">"), rate) for pair, rate in zip(pairs, rates, strict=True))
            meta = f"<meta><time>{moment:%Y%m%d-%H%M}</time><unit>BITPERSEC</unit></meta>"
            content = f"<network>{meta}<demands>{''.join(demands)}</demands></network>".encode()
            entry = tarfile.TarInfo(f"{moment:%Y%m%d-%H%M}.xml")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


WRITERS = {
    "wide.csv": write_wide,
    "wide.csv.gz": write_wide,
    "long.csv": write_long,
    "wide.xlsx": write_workbook,
    "sndlib.tar.gz": write_sndlib,
}


def total_traffic(path: Path) -> float:
    return sum(row.sum() for row in read_traffic(path, None, UTC).rates)


def total_capacity(path: Path) -> float:
    return sum(link.capacity for link in read_topology(path).links)


def cost_here(read, path: Path) -> tuple[float, float, float]:
    logging.disable(logging.WARNING)
    start = time.process_time()
    total = read(path)
    seconds = time.process_time() - start
    return total, seconds, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def compare(name: str, read, paths: list[Path], totals: list[float]) -> None:
    """Each reading is in a new process, so that the peak of memory is its own."""
    costs = []
    for path, expected in zip(paths, totals, strict=True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            total, *cost = process.submit(cost_here, read, path).result()
        if abs(total / expected - 1) > 1e-9:
            raise SystemExit(f"{path.name} sums to {total}, not {expected}")
        costs.append(cost)
    (short, small), (long, large) = costs
    print(
        f"{name:16}{short:7.2f} s {long:7.2f} s {long / short:5.1f}x {small:6.0f} MiB {large:6.0f} MiB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("week", type=Path, help="a week of traffic as wide CSV, with ISO times")
    with parser.parse_args().week.open() as file:
        (_, *pairs), *body = csv.reader(file)
    week = [(datetime.fromisoformat(stamp), rates) for stamp, *rates in body]
    total = sum(float(rate) for _, rates in week for rate in rates)
    with tempfile.TemporaryDirectory() as folder:
        print("CPU time and the process's peak memory, for 1 and 10 weeks")
        for name, write in WRITERS.items():
            paths = [Path(folder, f"{weeks}-{name}") for weeks in (1, 10)]
            for path, weeks in zip(paths, (1, 10), strict=True):
                shifts = (timedelta(weeks=shift) for shift in range(weeks))
                write(path, pairs, ((moment + shift, rates) for shift in shifts for moment, rates in week))
            compare(name, total_traffic, paths, [total, 10 * total])
        print("The same for 5,000 and 50,000 links")
        networks = [generated_backbone(links) for links in (5_000, 50_000)]
        for name in ("links.csv", "links.yaml", "links.graphml"):
            paths = [Path(folder, f"{len(network.links)}-{name}") for network in networks]
            for path, network in zip(paths, networks, strict=True):
                write_topology(path, network)
            compare(
                name, total_capacity, paths, [sum(link.capacity for link in each.links) for each in networks]
            )


if __name__ == "__main__":
    main()
