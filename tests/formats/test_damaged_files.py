"""Files beyond the limits are refused, and a damaged one gives a result or one line."""

import bz2
import gzip
import os
import random
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support import samples
from support.samples import as_bytes, tarred, totem, unzipped, workbook, zipped

from mmcfs_daemon import InputError, read_topology
from mmcfs_daemon.formats.traffic.files import read_traffic

MIB = 2**20
LINKS = """\
id,source,target,capacity (Gbit/s),wake_time,source_longitude,source_latitude
x,Zürich,NO,2.5,2m,8,47
y,NO,010,10G
"""
YAML = """\
links:
- &x {source: "Z\\u00fcrich", target: NO, capacity: 2.5G}
- {<<: *x, source: 010}
positions: {NO: {longitude: 8, latitude: 47}}
"""
WIDE = """\
time,a>b,b>c (kbit/s)
2026-10-25T00:00:00+02:00,1.5,0
25/10/2026 2:30 AM,2500,
25 Oct 2026 02:30,1e3,4
"""
LONG = """\
Date;Time;From;To;Rate
05.01.2026;01:00;a;b;1.000
2026-01-05;02:00 CET;b;c;2,5M
;1767578400;a;b;7
"""
LINK_SHEET = workbook(links=[["source", "target", "capacity"], ["a", 10, 2.5]])
TRAFFIC_SHEET = workbook(week=[["time", "a>b"], [46047.5, 2.5]], number_formats={"A2": "yyyy-mm-dd h:mm"})
NOISE = [
    *(bytes([byte]) for byte in b",;:\"'\n\r\t#&*!<>/()[]{}\\-.e0 "),
    b"",
    b"9" * 30,
    b"9" * 5000,
    "²٣".encode(),
]


def read_any_traffic(path):
    traffic = read_traffic(path, None, ZoneInfo("Europe/Berlin"))
    assert list(traffic.times) == sorted(set(traffic.times))
    assert all(np.isfinite(row).all() and (row >= 0).all() for row in traffic.rates)


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 3)):
        start, elsewhere = chance.randint(0, len(content)), chance.randint(0, len(content))
        noise = chance.choice(
            [chance.choice(NOISE), chance.randbytes(1), content[elsewhere : elsewhere + 12]]
        )
        content[start : start + chance.choice([0, 1, 1, len(noise), 5, 40])] = noise
    return bytes(content)


def with_a_damaged_part(content, chance):
    parts = unzipped(content)
    name = chance.choice([name for name in parts if "theme" not in name] + ["xl/worksheets/sheet1.xml"] * 6)
    return zipped(parts | {name: damaged(parts[name], chance)})


TOPOLOGIES = {
    "csv": LINKS,
    "yaml": YAML,
    "graph": samples.GRAPH,
    "gml": samples.GML,
    "graphml": samples.GRAPHML,
}
TOPOLOGIES |= {
    "json": samples.NODE_LINK,
    "txt": samples.SNDLIB,
    "xml": samples.SNDLIB_XML,
    "model": samples.PYNTM,
}
TOPOLOGIES |= {"xlsx": LINK_SHEET, "gz": gzip.compress(LINKS.encode(), mtime=0)}
TRAFFIC = {"csv": WIDE, "long": LONG, "demands": samples.DEMANDS, "txt": samples.SNDLIB, "xml": totem(0)}
TRAFFIC |= {
    "model": samples.PYNTM,
    "xlsx": TRAFFIC_SHEET,
    "bz2": bz2.compress(WIDE.encode()),
}
TRAFFIC |= {"zip": zipped({"1.xml": totem(5), "2.csv": LONG}), "tar": tarred({"1.xml": totem(0)})[:2048]}


@pytest.mark.parametrize(
    ("read", "suffix", "content"),
    [
        pytest.param(read, suffix, as_bytes(content), id=f"{read.__name__}-{suffix}")
        for read, files in ((read_topology, TOPOLOGIES), (read_any_traffic, TRAFFIC))
        for suffix, content in files.items()
    ],
)
def test_a_damaged_file_gives_a_result_or_an_input_error(write, read, suffix, content):
    name = f"file.{suffix}"
    read(write(name, content))
    refusals = []
    for seed in range(120 if suffix == "xlsx" else 300):
        damage = with_a_damaged_part if suffix == "xlsx" and seed % 3 else damaged
        try:
            read(write(name, damage(content, random.Random(seed))))
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert [line for line in refusals if not line.startswith(name) or "\n" in line] == []


def with_entity(sheet):
    parts = unzipped(sheet)
    name = "xl/worksheets/sheet1.xml"
    return zipped(parts | {name: b'<!DOCTYPE x [<!ENTITY e "5">]>' + parts[name].replace(b"2.5", b"&e;")})


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
ENTITY = '<!DOCTYPE graphml [<!ENTITY e {}>]>\n<graphml><graph><node id="a">&e;</node></graph></graphml>'


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("t.yaml", lambda: ALIASES, ":8: more than 2,000,000 values once aliases are expanded"),
        ("t.json", lambda: '{"links": ' + "[" * 10**6, ":1: values are nested more than 30 deep"),
        ("t.gml", lambda: "graph [ " * 10**5, ":1: values are nested more than 30 deep"),
        ("t.xml", lambda: "<graphml>" * 10**5, ":1: values are nested more than 30 deep"),
        ("t.xml", lambda: ENTITY.format('"text"'), ":1: XML entities are not expanded"),
        ("t.xml", lambda: ENTITY.format('SYSTEM "t.xml"'), ":1: XML entities are not expanded"),
        ("t.xlsx", lambda: with_entity(LINK_SHEET), ": XML entities are not expanded"),
        ("t.graph", lambda: "NODES 1\n" + "a\n" * 2_000_001, ": there are more than 2,000,000 values"),
        ("t.xml", lambda: "<graphml>" + "<a/>" * 2_000_000, ": there are more than 2,000,000 values"),
        ("t.gz", lambda: gzip.compress(b"\n" * MIB) * 100, ": it unpacks to more than 500 times its size"),
        (
            "t.xlsx",
            lambda: zipped(unzipped(LINK_SHEET) | {"xl/worksheets/sheet1.xml": b" " * 65 * MIB}),
            ": it unpacks to more than 500 times its size",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_topology_beyond_a_limit(mmcfs, write, name, make, message):
    assert mmcfs("info", write(name, as_bytes(make()))).refusal.startswith(name + message)


def test_a_file_that_is_too_large_is_refused_unread(write):
    os.truncate(write("large", "source,target,capacity\n"), 129 * MIB)
    with pytest.raises(InputError, match="more than 128 MiB"):
        read_topology("large")


def test_packing_twice_does_not_get_around_the_limit(write):
    path = write("t.zip", zipped({"1.csv.gz": gzip.compress(b"\n" * MIB) * 100}))
    with pytest.raises(InputError, match=r"t\.zip/1\.csv\.gz: it unpacks to more than 500 times"):
        read_traffic(path, None, UTC)


def test_a_few_rows_cannot_ask_for_a_vast_series(write):
    rows = "".join(f"{1767571200 + row},a,{row},1\n" for row in range(4000))
    with pytest.raises(InputError, match="4,000 times and 4,000 pairs have only 4,000 rates"):
        read_traffic(write("t.csv", "time,source,target,rate\n" + rows), None, UTC)
