"""One set of loads as monitoring systems export it. Each form must give just those loads."""

from datetime import UTC, datetime, timedelta
from itertools import accumulate

import numpy as np
import pytest
from support.samples import read_csv_traffic

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.loads.files import read_loads
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.traffic.options import TrafficOptions

PORTS = {"source_interface": "Te0/1", "target_interface": "xe-0/0/2"}
PAIR = Topology([Link("nyc", "chi", 1e10, id="west", reverse_capacity=4e9, **PORTS)])
GROUP = Topology(
    Link("nyc", "chi", 1e10, id=f"m{n}", lag="ae1", source_interface=f"p{n}", target_interface=f"p{n}")
    for n in (1, 2)
)
START = datetime(2026, 3, 14, tzinfo=UTC)
# From nyc, and from chi.
TRUE = [[4e9 + 8e8 * (step % 3), 8e8 - 8e7 * (step % 4)] for step in range(14)]


def cells(step, west, east):
    time = START + timedelta(minutes=5 * step)
    plain = {"w": west, "e": east, "wB": west / 8, "eB": east / 8, "wM": west / 1e6, "eM": east / 1e6}
    shares = {"wP": west / 1e8, "eP": east / 4e7, "wF": west / 1e10, "eF": east / 4e9}
    times = {
        "t": f"{time:%FT%TZ}",
        "late": f"{time:%FT%H:%M}:07Z",
        "span": f"{time:%-m/%d/%Y %I:%M:%S %p} - 9:05:00 AM",
    }
    return times | {name: f"{value:.12g}" for name, value in (plain | shares).items()}


@pytest.fixture
def read(write):
    def loads(header, rows, topology=PAIR, numbers=TRUE, **options):
        text = "".join(rows.format(**cells(step, *pair)) + "\n" for step, pair in enumerate(numbers))
        found = read_loads(write("l.csv", f"{header}\n{text}"), topology, UTC, TrafficOptions(**options))
        assert found.times[:2] == (START, START + timedelta(minutes=5))
        return [row.tolist() for row in found.rates]

    return loads


def labelled(*series):
    return "Time," + ",".join('"' + each.replace("'", '""') + '"' for each in series)


NYC, CHI = "instance='nyc', ifName='Te0/1'", "instance='chi', ifName='xe-0/0/2'"
BOTH_ENDS = "{{t}},nyc,Te0/1,{}\n{{t}},chi,xe-0/0/2,{}".format
ONE_END = "{{t}},nyc,Te0/1,{}\n{{t}},nyc,Te0/1,{}".format
FORMS = {
    "octets in a metric": (labelled(f"ifHCOutOctets{{{NYC}}}", f"ifHCOutOctets{{{CHI}}}"), "{t},{wB},{eB}"),
    "octets times 8": (
        labelled(*(f"rate(out_octets{{{end}}}[5m]) * 8" for end in (NYC, CHI))),
        "{t},{w},{e}",
    ),
    "octets in a label": (labelled(*(f"{{type='if_octets', {end}}}" for end in (NYC, CHI))), "{t},{wB},{eB}"),
    "octets in a heading": ("time,host,port,tx_bytes_per_sec", BOTH_ENDS("{wB}", "{eB}")),
    "octets in a field": ("time,host,port,_field,_value", BOTH_ENDS("OUTOCTETS,{wB}", "OUTOCTETS,{eB}")),
    "octets in a title": ("Core ports: ifHCOutOctets\ntime,nyc>chi,chi>nyc", "{t},{wB},{eB}"),
    "octets with units": ("time,nyc Te0/1 out octets,nyc Te0/1 in octets", "{t},{wM} Mb/s,{eM} Mb/s"),
    "bits made of octets": (
        "clock,host,port,key_,name,value",
        ONE_END("net.if.out[ifHCOutOctets.7],Bits sent,{w}", "net.if.in[ifHCInOctets.7],Bits received,{e}"),
    ),
    "a unit amid a heading": ("time,host,port,Mbps In,mbits_per_sec_out", "{t},nyc,Te0/1,{eM},{wM}"),
    "percent in a heading": ("time,host,port,ifInOctets_perc,Out (%)", "{t},nyc,Te0/1,{eP},{wP}"),
    "percent in cells": ("time,nyc>chi,chi>nyc", "{t},{wP}%,{eP} %"),
    "percent beside": ("time,host,port,value,unit", BOTH_ENDS("{wP},%", "{eP},percent")),
    "percent in a title": ("Load in percent\ntime,nyc>chi,chi>nyc", "{t},{wP},{eP}"),
    "utilization in percent": ("time,host,port,utilization", BOTH_ENDS("{wP}", "{eP}")),
    "utilization in fractions": ("time,host,port,utilization", BOTH_ENDS("{wF}", "{eF}")),
    "utilization in bits": ("Utilization, with 95% marked\ntime,nyc>chi,chi>nyc", "{t},{w},{e}"),
    "in and out as columns": (
        "time,host,port,in_bps,out_bps,in_errors,tx power",
        "{t},nyc,Te0/1,{e},{w},9e9,3",
    ),
    "the best of many columns": (
        "time,host,port,OUTOCTETS,Avg Out,Max Out,Max In",
        "{t},nyc,Te0/1,1,2,{w},{e}",
    ),
    "in and out of a link": ("time,link,node,rx,tx", "{t},west,chi,{w},{e}"),
    "in and out of two ends": ("time,source,target,in,out", "{t},nyc,chi,{e},{w}"),
    "in and out as rows": ("time,host,port,side,rate", ONE_END("in,{e}", "out,{w}")),
    "rows of other things": (
        "time,host,port,item,value",
        ONE_END("Bits sent,{w}", "ifOutUcastPkts,9e9") + "\n{late},nyc,Te0/1,Bits received,{e}",
    ),
    "only in, as a label": (labelled(*(f"{{direction='in', {end}}}" for end in (NYC, CHI))), "{t},{e},{w}"),
    "only in, as a title": ("Inbound traffic\ntime,nyc Te0/1,chi xe-0/0/2", "{t},{e},{w}"),
    "an in that is no way": (
        "Traffic in the core\ntime,host,port,state,ifAlias,Traffic in Mbit/s",
        BOTH_ENDS("TX,way in,{wM}", "IN,rx 1,{eM}"),
    ),
    "a name that only holds such words": (
        "# The 10 Gbit/s ring, traffic received from the NOC\ntime,host,port,name,type,rate",
        BOTH_ENDS("in-mumbai-2,100Gbps,{w}", "in-mumbai-2,drop cable,{e}"),
    ),
    "a title with two units": ("In kB/s and GB/s\ntime,nyc>chi,chi>nyc", "{t},{w},{e}"),
    "a counter's width": ("time,host,port,Out octets (64-bit) per second", BOTH_ENDS("{wB}", "{eB}")),
    "a row of units": ("time,host,port,In,Out\n,,,%,%", "{t},nyc,Te0/1,{eP},{wP}"),
    "a port's channel": ("time,nyc Te0/1_out,nyc Te0/1_in,nyc Te0/1:2 Out", "{t},{w},{e},9e9"),
    "legends": ("time,In - nyc Te0/1,nyc: Te0/1 (out)", "{t},{e},{w}"),
    "legends of links": ("time,west from nyc In,nyc>chi Out (Mbit/s)", "{t},{e},{wM}"),
    "Zabbix's legends": (
        "time,nyc: Interface TenGigabitEthernet0/1(in from chi): Bits sent,"
        "nyc: Interface Te0/1(): Bits received",
        "{t},{w},{e}",
    ),
    "a neighbour in a legend": ("time,nyc Te0/1,chi xe-0/0/2,nyc Te0/9 to chi xe-0/0/2", "{t},{w},{e},3e9"),
    "node_exporter": (
        labelled(
            *(
                f"node_network_{way}_bytes_total{{instance='nyc:9100', device='Te0/1'}}"
                for way in ("transmit", "receive")
            )
        ),
        "{t},{wB},{eB}",
    ),
    "one way below the axis": ("time,nyc Te0/1 In,nyc Te0/1 Out", "{t},{e},-{w}"),
    "all below the axis": ("time,host,port,rate", BOTH_ENDS("-{wM} Mbps", "-{e}")),
    "other spellings": (
        "time,host,port,rate",
        "{t},NYC,TenGigE0/1,{w}\n{t},chi.example.net:161,xe-0/0/2.0,{e}",
    ),
    "a namesake": ("time,nyc Te0/1,nyc.lab Te0/1,chi xe-0/0/2,chi xe-0/0/2.5", "{t},{w},9e9,{e},3e9"),
    "Telegraf": ("time,agent_host,ifName,value,host", BOTH_ENDS("{w},poller", "{e},poller")),
    "PRTG": (
        "Date Time,device,port,Traffic In (speed),Traffic In (speed)(RAW),"
        "Traffic Out (volume),Traffic Out (speed)",
        "{span},nyc,Te0/1,{eM} Mbit/s,{eB},5 MByte,{wM} Mbit/s",
    ),
    "two replicas": ("time,host,port,rate", BOTH_ENDS("{w}", "{e}") + "\n{t},chi,xe-0/0/2,{eM}e6"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_true_loads(read, form):
    np.testing.assert_allclose(read(*FORMS[form]), TRUE)


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        (
            "time,host,port,ifInOctets_rate",
            BOTH_ENDS("{eB}", "{wB}"),
            {"columns": {"ifInOctets_rate": "rate"}},
        ),
        (
            "time,host,port,ifInOctets_rate",
            BOTH_ENDS("{wB}", "{eB}"),
            {"columns": {"ifInOctets_rate": "out"}},
        ),
        ("time,host,port,A (%),B", "{t},nyc,Te0/1,{wP},{e}", {"columns": {"A (%)": "out", "B": "in"}}),
        ("time,Octets In,B", "{t},{wB},{e}", {"columns": {"Octets In": "nyc>chi", "B": "chi>nyc"}}),
        ("time,host,port,ifHCOutOctets", BOTH_ENDS("{w}", "{e}"), {"unit": 1.0}),
        ("time,host,port,load (%)", BOTH_ENDS("{wP}", "{eP}"), {"unit": 1e6}),
        ("time,nyc>chi,chi>nyc", "{t},{wP},{eP}", {"in_percent": True}),
    ],
)
def test_what_the_user_says_adds_to_what_the_file_says(read, header, rows, options):
    choices = Choices(options.get("columns", {}))
    others = {name: value for name, value in options.items() if name != "columns"}
    np.testing.assert_allclose(read(header, rows, choices=choices, **others), TRUE)


@pytest.mark.parametrize("port", ["r,e0", "r.den,e0", "r.nyc,e0.5"])
def test_a_name_that_fits_two_routers_or_a_part_of_a_port_is_no_link(read, port):
    twins = Topology([Link("r.nyc", "r.chi", 1e10, source_interface="e0", target_interface="e0")])
    assert read("time,host,port,in,out", "{t},R.NYC.net,e0,{e},{w}", twins) == TRUE
    with pytest.raises(InputError, match="it has series of no link"):
        read("time,host,port,in,out", f"{{t}},{port},{{e}},{{w}}", twins)


def test_a_sign_alone_does_not_say_which_way_so_both_get_the_higher(read, caplog):
    assert read("time,nyc Te0/1,nyc Te0/1", "{t},{e},-{w}") == [[west, west] for west, _ in TRUE]
    assert "gave both ways the higher rate on 1 port" in caplog.text


def test_ends_that_disagree_give_the_higher_and_are_named(read, caplog):
    assert read("time,host,port,in,out", BOTH_ENDS("{e},{w}", "{w},{e}")) == TRUE
    assert not caplog.text
    assert read("time,host,port,in,out", BOTH_ENDS("{eB},{wB}", "{w},{e}")) == TRUE
    assert "differ twofold or more on west from nyc, west from chi" in caplog.text


def test_in_a_directed_network_what_arrives_is_of_the_arc_that_ends_there(read):
    arcs = Topology(
        [Link("nyc", "chi", 1e10, **PORTS), Link("chi", "nyc", 1e10, source_interface="xe-0/0/2")],
        directed=True,
    )
    assert read("time,host,port,in,out", "{t},chi,xe-0/0/2,{w},{e}", arcs) == TRUE


@pytest.mark.parametrize("header", ["time,nyc ae1,chi ae1.0", "time,nyc>chi,chi>nyc"])
def test_a_groups_rate_is_shared_by_its_members(read, caplog, header):
    assert read(header, "{t},{w},{e}", GROUP) == [[west / 2] * 2 + [east / 2] * 2 for west, east in TRUE]
    assert "evenly among its members" in caplog.text


def test_members_go_before_their_group(read, caplog):
    found = read("time,host,port,in,out", "{t},nyc,ae1,{e},{w}\n{t},nyc,p1,{e},{w}\n{t},nyc,p2,0,0", GROUP)
    assert (found, caplog.text) == ([[west, 0, east, 0] for west, east in TRUE], "")


def counted(start):
    """In bits, so that a template's octets are the counter."""
    return np.array(list(accumulate(np.array(TRUE) * 300, initial=np.full(2, 8.0 * start))))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,host,port,ifHCInOctets,ifHCOutOctets", "{t},nyc,Te0/1,{eB},{wB}"),
        ("time,host,port,octets", BOTH_ENDS("{wB}", "{eB}")),
        ("time,host,port,value", "{t},nyc,Te0/1,{wB}\n{late},chi,xe-0/0/2,{eB}"),
        ("time,nyc Te0/1 bits out,nyc Te0/1 bits in", "{t},{w},{e}"),
    ],
)
def test_raw_counters_give_their_differences_also_after_a_restart(read, caplog, header, rows):
    readings = counted(10**13)
    readings[6:, 0] -= readings[5, 0]
    np.testing.assert_allclose(read(header, rows, numbers=readings), TRUE)
    assert "counted from 0 in 1 step in which a counter fell" in caplog.text


def test_a_counter_bridges_a_missed_poll(write):
    lines = [
        f"{START + timedelta(minutes=at):%FT%TZ},{60 * at},{'' if at == 3 else 120 * at}" for at in range(14)
    ]
    loads = read_loads(write("l.csv", "time,nyc>chi octets,chi>nyc octets\n" + "\n".join(lines)), PAIR, UTC)
    np.testing.assert_equal(list(loads.rates)[1:5], [[8, 16], [8, np.nan], [8, 16], [8, 16]])


def test_a_rate_that_only_rises_is_no_counter(read):
    ramp = [[1e8 * step, 1e7 * step] for step in range(14)]
    assert read("time,nyc>chi,chi>nyc", "{t},{w},{e}", numbers=ramp) == ramp


def test_a_32_bit_counter_that_could_wrap_unseen_is_refused(read):
    readings = 8 * ((counted(0) // 8000 + 3e9) % 2**32)
    with pytest.raises(InputError, match=r"west from nyc has a 32-bit counter.*use ifHCOutOctets"):
        read("time,host,port,ifOutOctets", BOTH_ENDS("{wB}", "{eB}"), numbers=readings)


def test_a_repeated_time_gives_the_higher_rate_but_parts_of_a_rate_are_refused(read, write, caplog):
    text = "time,a>b\n2026-01-05,3\n2026-01-05,9\n2026-01-05,4\n2026-01-06,1\n"
    assert [row.tolist() for row in read_csv_traffic(text).rates] == [[9], [1]]
    assert "left out 2 rates given for a time that has a higher one too" in caplog.text
    near = [[west, east, 0.99 * east] for west, east in TRUE]
    lines = (
        f"{START + timedelta(hours=hour):%FT%TZ},{west},{east},{less}"
        for hour, (west, east, less) in enumerate(near)
    )
    loads = read_loads(write("r.csv", "time,nyc>chi,chi>nyc,chi>nyc\n" + "\n".join(lines)), PAIR, UTC)
    assert [row.tolist() for row in loads.rates] == TRUE
    with pytest.raises(InputError, match=r"west from nyc often has rates far apart.*export their sum"):
        read("time,host,port,queue,rate", ONE_END("0,{w}", "1,{e}"))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('{"status": "success",\n "data": {"resultType": "matrix", "result": []}}', "Prometheus's API"),
        ('# TYPE ifHCOutOctets counter\nifHCOutOctets{ifName="Te0/1"} 5\n', "one scrape"),
        ('<?xml version="1.0"?>\n<!-- dump -->\n<rrd><step>300</step></rrd>', "RRDtool"),
        ('{ "about": "RRDtool graph JSON output", "data": [] }', "RRDtool"),
        ('"Title","nyc - Te0/1"\n"Vertical Label","bits"\n"Date","Inbound"\n"2026-03-14",5\n', "Cacti"),
        ("interface,host=nyc,ifName=Te0/1 out=5i 1773446400\n", "line protocol"),
        ('[{"time": 1773446400, "rate": 5}]', "JSON or XML; join all ports in one CSV table"),
    ],
)
def test_a_format_that_is_not_read_is_named(write, text, named):
    with pytest.raises(InputError, match=f"only tables of loads are read, and this is .*{named}"):
        read_loads(write("export", text), PAIR, UTC)


@pytest.mark.parametrize(
    "text",
    [
        "time,src,dst,octets_per_second\n2026-01-05,a,b,1000\n",
        "time,src,dst,_field,_value\n2026-01-05,a,b,bytes,1000\n",
        'time,"flow_bytes{src=""a"", dst=""b""}"\n2026-01-05,1000\n',
        "Octets between sites\ntime,a>b\n2026-01-05,1000\n",
        "sample_time,Ingress Router,Egress Router,Mean volume (kbit/s)\n2026-01-05,a,b,8\n",
    ],
)
def test_traffic_is_read_by_the_same_names(write, text):
    assert read_csv_traffic(text).rates[0].tolist() == [8000]
