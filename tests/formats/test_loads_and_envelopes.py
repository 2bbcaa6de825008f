"""Files of loads and of envelopes: each way to name a direction, and each doubt."""

import gzip
import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support.project import STORED

from mmcfs_daemon import Link, Topology, read_plan, read_topology
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.envelopes import as_envelope, read_envelope, read_envelope_file, write_envelope
from mmcfs_daemon.formats.loads.files import read_loads
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.network.envelope import Direction, Envelope

PAIR = Topology(
    [Link("a", "b", 1e10, id="ab", source_device="r1", source_interface="e0", target_interface="e1")]
)
RATES = Envelope.of({Direction("ab", "a"): 1.5e9, Direction("ab", "b"): 2e9})
T0, T1 = "2026-03-01T00:00:00Z", "2026-03-01T00:05:00Z"


def rows(loads):
    return np.array(list(loads.rates))


@pytest.mark.parametrize(
    "text",
    [
        "link,source,rate\nab,a,1500000000\nab,b,2e9\n",
        "Rate (Gbit/s);From;Link ID\n1,5;a;ab\n2;b;ab\n3,5;;Total\n",
        "Peaks in Mbit/s\nlink\tsource\tpeak\nab\tr1\t1500\nab\tb\t2000\n",
        "id,device,interface,rate,unit\n1,r1,e0,1.5,Gbps\n2,b,e1,250,MB/s\n",
        "link,source,rate\nab,a,15%\nab,b,20 %\n",
        "device,interface,Max In (%),Max Out (%),Avg Out (%)\nR1.example.net,e0.0,20,15,3\n",
        "hostname,ifName,ifOutOctets_rate\nr1,e0,1.875e8\nb,e1,2.5e8\n",
        'source,target,rate\na,b,"1,500,000,000"\nb,a,2G\n',
    ],
)
def test_an_envelope_in_any_spelling(write, text):
    assert read_envelope_file(write("e.csv", text), PAIR) == (RATES, None)


def test_a_learned_envelope_of_the_first_format_opens_whole():
    found = read_envelope_file(STORED / "envelope-format-1.csv", read_topology(STORED / "links.csv"))
    promised = read_plan(STORED / "plan-format-2.json").envelope
    assert dict(found.envelope.rates) == {(each.link, each.source): each.rate for each in promised}
    assert found.learned == datetime(2026, 3, 1, 5, 55, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("link,source,rate\nab,a,1G\n", "e.csv: the envelope has no rate for ab from b"),
        ("link,source,rate\nabb,a,1G\n", 'e.csv:2: unknown link "abb"; did you mean "ab"?'),
        ("link,source,rate\nab,c,1G\n", 'link "ab" does not leave "c"; its source is a or b'),
        ("link,source,rate\nab,a,\n", "e.csv:2: the rate of ab from a is missing"),
        ("link,source,rate\nab,a,-1\n", "must not be negative"),
        ("link,source,rate\nab,a,50 pps\n", "unknown unit"),
        (
            "link,source,rate\nab,a,6\nab,b,2G\n",
            "e.csv:2: the rate 6 of ab from a has no unit, and beside 2 G",
        ),
        ("link;source;rate (Gbps)\nab;a;1,500\nab;b;2\n", "is ambiguous"),
        ("link,source,rate (GB)\nab,a,1\n", 'or head the column like "rate (Mbit/s)"'),
        ("link,source,CIR\nab,a,1\n", "there is no rate column; rename a column to rate"),
        ("link,source,rate\nab,a,1G\nab,r1,2G\n", "e.csv:3: ab from a has a rate already; keep one"),
        (f"time,link,source,rate\n{T0},ab,a,1G\n{T1},ab,a,2G\n", "make an envelope of them with mmcfs learn"),
        ("device,interface,rate\nr1,e7,1G\n", 'no link has the port "r1 e7"'),
        ("# Learned from loads until March\nlink,source,rate\nab,a,1G\nab,b,1G\n", "has no time like"),
    ],
)
def test_an_envelope_is_refused(write, text, cause):
    with pytest.raises(InputError) as error:
        read_envelope(write("e.csv", text), PAIR)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("link,source,rate\nab,a,1500\nab,b,2000\n", "if the numbers are not in bit/s, head the column"),
        ("link,source,rate\nab,a,1500\nab,b,2G\n", "took 1 rate without a unit as bit/s, beside 2 Gbit/s"),
        ("device,port,95th In,95th Out\nr1,e0,1G,2G\n", '"95th Out" is no peak'),
        ("link,source,rate\nab,a,15G\nab,b,2G\n", "above the capacity in 1 direction"),
        ("link,source,rate,burst\nab,a,1G,3G\nab,b,2G,4G\n", 'left out the column "burst" (numbers); remove'),
    ],
)
def test_a_doubt_about_an_envelope_is_said(write, caplog, text, notice):
    read_envelope(write("e.csv", text), PAIR)
    assert notice in caplog.text
    assert "--" not in caplog.text


def test_an_envelope_from_a_mapping():
    assert as_envelope({("ab", "a"): "1.5G", ("ab", "b"): 2e9}, PAIR) == RATES


@pytest.mark.parametrize("name", ["e.csv", "e.csv.gz"])
def test_a_written_envelope_reads_back_with_its_time_and_odd_names(tmp_path, name):
    topology = Topology([Link("#1", 'b, "c"', 1e10, id="=cmd()")])
    envelope = Envelope.of({Direction("=cmd()", "#1"): 1e9 / 3, Direction("=cmd()", 'b, "c"'): 0.0})
    learned = datetime(2026, 3, 1, 5, 55, tzinfo=UTC)
    write_envelope(tmp_path / name, envelope, topology, learned)
    assert read_envelope_file(tmp_path / name, topology) == (envelope, learned)


@pytest.mark.parametrize(
    "text",
    [
        f"time,link,source,rate\n{T1},ab,a,3e9\n{T0},ab,b,2e9\n{T0},ab,a,1e9\n",
        "Date;Time;Router;ifName;Out (Gbit/s)\n"
        "01.03.2026;01:00;r1;e0;1,0\n01.03.2026;01:00;b;e1;2\n01.03.2026;01:05;r1;e0;3\n01.03.2026;01:05;b;e1;n/a\n",
        f"time,r1:e0,b e1\n{T0},1G,2G\n{T1},3G,\n",
        f"time,a>b (Mbit/s),ab from b (Gbps)\n{T0},1000,2\n{T1},3000,\n",
        'Time,"{ifName=""e0"", instance=""r1""}","out{link=""ab"", source=""b""}"\n'
        "1772323200000,1e9,2e9\n1772323500000,3e9,undefined\n",
        f"time,series,value\n{T0},r1 e0,1G\n{T0},b e1,2G\n{T1},r1 e0,3G\n",
        f"time,link,source,bytes\n{T0},ab,a,375e8\n{T0},ab,b,750e8\n{T1},ab,a,1125e8\n",
    ],
)
def test_loads_in_any_form_keep_their_gaps(write, text):
    loads = read_loads(write("l.csv", text), PAIR, ZoneInfo("Europe/Berlin"))
    assert loads.times == (datetime.fromisoformat(T0), datetime.fromisoformat(T1))
    np.testing.assert_allclose(rows(loads), [[1e9, 2e9], [3e9, math.nan]])


@pytest.mark.parametrize("glitch", ["-4.2e9", "-0.5 Gbps", "+Inf"])
@pytest.mark.parametrize(
    "text",
    [
        "time,a>b,b>a\n{0},1G,2G\n{1},3G,{2}\n",
        "time,series,rate\n{0},a>b,1G\n{0},b>a,2G\n{1},a>b,3G\n{1},b>a,{2}\n",
    ],
)
def test_an_impossible_rate_is_a_gap_and_is_said(write, caplog, text, glitch):
    loads = read_loads(write("l.csv", text.format(T0, T1, glitch)), PAIR, UTC)
    np.testing.assert_equal(rows(loads), [[1e9, 2e9], [3e9, math.nan]])
    assert "left out 1 rate below 0 or infinite" in caplog.text


def test_ports_that_are_polled_in_turn_are_gathered(write, caplog):
    seconds = {"a": (3, 301, 604, 902), "b": (41, 344, 640, 945)}
    lines = [f"{1772323200 + at},ab,{node},{at}M\n" for node in seconds for at in seconds[node]]
    loads = read_loads(write("l.csv", "time,link,source,rate\n" + "".join(lines)), PAIR, UTC)
    assert loads.times[:2] == (datetime.fromisoformat(T0), datetime.fromisoformat(T1))
    assert (rows(loads).T / 1e6).tolist() == [list(each) for each in seconds.values()]
    assert "gathered into steps of 0:05:00" in caplog.text


def test_loads_in_a_folder_with_other_ports_and_the_options_of_traffic(write, caplog):
    Path("loads").mkdir()
    header = "when,device,port,dir,rate\n"
    write("loads/1.csv", f"{header}{T0},old,e0,out,1000\n{T0},old,e0,in,9\n{T0},old,cust,out,5\n")
    write("loads/2.csv.gz", gzip.compress(f"{header}{T1},b,e1,out,2000\n".encode()))
    choices = Choices({"when": "time"}, {"dir": ["out"]})
    options = TrafficOptions(1e6, missing_rows="zero", renamed={"old": "a"}, choices=choices)
    assert rows(read_loads("loads", PAIR, UTC, options)).tolist() == [[1e9, 0], [0, 2e9]]
    assert 'left out 1 port of no link, such as "old cust"' in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"time,link,source,rate\n{T0},ab,a,1G\n", "there is no rate for ab from b"),
        (f"time,device,port,rate\n{T0},r9,e0,1G\n", 'it has series of no link, such as "r9 e0"'),
        (f"time,link,source,rate\n{T0},xy,a,1G\n", 'l.csv:2: unknown link "xy"'),
        (
            f'time,"{{instance=""r9"", ifName=""e0""}}"\n{T0},1G\n',
            'it has series of no link, such as "r9 e0"',
        ),
        (f"time,a>b,a>c\n{T0},1,2\n", "not traffic between nodes"),
        ("link,source,rate\nab,a,1G\n", "found no header; expected time, link, source and rate"),
        ("time,link,source,rate\n", "there are no loads under the header"),
        (
            f"time,link,source,rate (GB)\n{T0},ab,a,1\n",
            "set traffic_unit to a unit like Mbit/s (in the config",
        ),
    ],
)
def test_loads_are_refused(write, text, cause):
    with pytest.raises(InputError) as error:
        read_loads(write("l.csv", text), PAIR, UTC)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("change", "is_noticed"),
    [
        ({}, False),
        ({"watts": 9, "capacity": 2e11}, False),
        ({"weight": 7}, True),
        ({"reverse_weight": 7}, True),
        ({"lag": "g"}, True),
    ],
)
def test_an_envelope_from_before_a_change_of_links_or_weights_gets_a_notice(caplog, change, is_noticed):
    first, *others = read_topology(STORED / "links.csv").links
    topology = Topology([*reversed(others), replace(first, **change)])
    found = read_envelope_file(STORED / "envelope-format-2.csv", topology)
    assert found == read_envelope_file(STORED / "envelope-format-1.csv", topology)
    assert caplog.text.count("learned before a change of the links or their weights") == is_noticed


def test_an_envelope_of_a_later_format_is_refused(write):
    text = (STORED / "envelope-format-2.csv").read_text().replace("format 2", "format 3")
    with pytest.raises(InputError, match='envelope format "3" is unknown to this release'):
        read_envelope(write("e.csv", text), read_topology(STORED / "links.csv"))
