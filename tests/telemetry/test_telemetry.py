"""From Prometheus's replies to each link's load, and what counts as doubt."""

import asyncio
import json

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from support.bench import NIGHT, TELEMETRY, Bench
from support.daemons import ALL_DAY

from mmcfs_daemon import InputError
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.service.setup import load_setup
from mmcfs_daemon.telemetry.prometheus import Series

BY_PORT = "device_label: device, interface_label: port"
BY_LINK = "link_label: link"
BY_LINK_AND_DEVICE = "link_label: link, device_label: device"
FROM_A = {"link": "ab", "device": "a.net", "port": "e1"}
FROM_B = {"link": "ab", "device": "b.net", "port": "e2"}
ONE_LINK = """\
id,source,target,capacity,reverse_capacity,source_device,target_device,source_interface,target_interface
ab,a,b,10G,1G,a.net,b.net,e1,e2
"""


def vector(*series, **marks):
    result = [{"metric": labels, "value": [0, str(value)]} for labels, value in series]
    return {"status": "success", "data": {"resultType": "vector", "result": result}} | marks


BOTH = vector((FROM_A, 5e8), (FROM_B, 6e8))


@pytest.fixture
def ask(write):
    """Runs ``use`` on telemetry whose server gives these replies. ``ask.requests`` has what was sent."""

    def run(keys, load, status=None, use=lambda telemetry: telemetry.measure(), query="load"):
        async def answer(request):
            run.requests.append((request.path, request.headers, form := dict(await request.post())))
            reply = load if form["query"] == query else status
            return web.json_response(reply) if isinstance(reply, dict) else reply

        async def serve():
            (app := web.Application()).router.add_post("/prefix/api/v1/{route}", answer)
            async with TestServer(app, host="127.0.0.1") as server:
                queries = f"load_query: {json.dumps(query)}" + (", status_query: status" if status else "")
                section = f"url: '{server.make_url('/prefix/')}', {queries}, {keys}"
                return await use(load_setup(write("c.yaml", f"{ALL_DAY}telemetry: {{{section}}}")).telemetry)

        return asyncio.run(serve())

    write("ring.csv", ONE_LINK)
    write("secret", "s3cret\n")
    run.requests = []
    return run


@pytest.mark.parametrize(
    ("keys", "header", "value"),
    [
        ("token_file: secret", "Authorization", "Bearer s3cret"),
        ("username: me, password_file: secret", "Authorization", "Basic bWU6czNjcmV0"),
        ("tenant: core|edge, token_file: secret", "X-Scope-OrgID", "core|edge"),
        ("tenant: 010, tenant_header: THANOS-TENANT", "THANOS-TENANT", "010"),
    ],
)
def test_every_query_carries_the_secret_and_the_tenant(ask, keys, header, value):
    ask(f"{BY_PORT}, {keys}", BOTH, BOTH)
    assert [headers[header] for _, headers, _ in ask.requests] == [value, value]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('tenant: "a\\r\\nX: y"', "cannot be sent as a tenant"),
        ("tenant: a, tenant_header: 'X Y'", "cannot be the tenant's header"),
        ("tenant: a, tenant_header: authorization", "cannot be the tenant's header"),
        ("tenant_header: X-Tenant", "give tenant too"),
        ("link_label: link", "give either link_label"),
    ],
)
def test_keys_that_cannot_work_are_refused(ask, keys, cause):
    with pytest.raises(InputError, match=cause):
        ask(f"{BY_PORT}, {keys}", BOTH)


@pytest.mark.parametrize("labels", [BY_PORT, BY_LINK_AND_DEVICE])
def test_each_direction_has_its_own_rate_and_capacity(ask, labels):
    async def rates(telemetry):
        return telemetry.rates(await telemetry.prometheus.now("load"))

    reply = vector((FROM_A, 5e9), (FROM_B, 6e8), ({"link": "other", "device": "a.net", "port": "e9"}, 9e9))
    assert ask(labels, reply, use=rates) == {Direction("ab", "a"): 5e9, Direction("ab", "b"): 6e8}
    assert ask(labels, reply).utilization == {"ab": 0.6}


def test_history_is_the_same_query_with_the_same_authority(ask):
    async def history(telemetry):
        (series,) = await telemetry.prometheus.history("load", 60, 120, 60)
        return telemetry.directions.measured_by(series.labels), series.samples

    result = [{"metric": FROM_B, "values": [[60, "1"], [120, "2"]]}]
    found = ask(f"{BY_PORT}, tenant: t", {"data": {"resultType": "matrix", "result": result}}, use=history)
    assert found == ([Direction("ab", "b")], {60: 1, 120: 2})
    ((path, headers, _),) = ask.requests
    assert (path, headers["X-Scope-OrgID"]) == ("/prefix/api/v1/query_range", "t")


@pytest.mark.parametrize("labels", [BY_PORT, BY_LINK, BY_LINK_AND_DEVICE])
@pytest.mark.parametrize("other", [[], [(FROM_B, "NaN")], [(FROM_B, -1)]])
def test_a_link_with_one_direction_missing_is_not_measured(ask, labels, other):
    assert ask(labels, BOTH).utilization == {"ab": 0.6}
    assert ask(labels, vector((FROM_A, 5e8), *other)).utilization == {}


@pytest.mark.parametrize("labels", [BY_PORT, BY_LINK_AND_DEVICE])
def test_two_series_of_one_direction_do_not_stand_for_both(ask, labels):
    assert ask(labels, vector((FROM_A, 1), (FROM_A | {"replica": "2"}, 1))).utilization == {}


def rates_by(ask, query, *series, labels=BY_PORT):
    rates = ask(labels, vector(*series), query=query).rates
    return [rates.get(Direction("ab", node)) for node in "ab"]


@pytest.mark.parametrize(
    ("query", "rates", "doubt"),
    [
        ("8 * rate(ifHCOutOctets[2m])", [40, 5], ""),
        ("rate(ifHCOutOctets[2m]) * (8)", [40, 5], ""),
        ("port:ifHCOutOctets:bits_rate2m", [40, 5], ""),
        ('sum by (device, port, rx) (bits{job="in-band", tag!="in"}) # not the bytes received', [40, 5], ""),
        ('rate(ifHCOutOctets{port=~"e.*8"}[2m]) # times * 8', [320, 40], 'names "Octets" and has no factor'),
        ("rate(tx_bytes_total[2m]) * on (device) group_left (site) info", [320, 40], 'names "bytes"'),
        ("port_out_percent", [4e9, 5e7], 'names "%"'),
        ("8 * rate(ifHCInOctets[2m])", [5, 40], "names only what ports receive"),
        ('sum by (device, port) (bits{direction="in"})', [5, 40], "names only what ports receive"),
        ("8 * rate(ifHCOutOctets[2m]) unless rate(ifHCInOctets[2m]) == 0", [40, 5], ""),
        ("8 * rate(ifOutOctets[2m])", [40, 5], "reads ifOutOctets, which wraps unseen"),
        ("port_out_utilization", [40, 5], "a share of the capacity"),
        ("8 * irate(ifHCOutOctets[2m])", [40, 5], "uses irate"),
        ("8 * rate(ifHCOutOctets[1d])", [40, 5], "averages over 1d"),
        ("8 * rate(ifHCOutOctets[2m]) / ifHighSpeed", [40, 5], "a share of the capacity"),
    ],
)
def test_the_query_tells_the_unit_and_the_way(ask, caplog, query, rates, doubt):
    assert rates_by(ask, query, (FROM_A, 40), (FROM_B, 5)) == rates
    assert (doubt in caplog.text, len(caplog.records)) == (True, bool(doubt))


@pytest.mark.parametrize("labels", [BY_PORT, BY_LINK_AND_DEVICE])
def test_one_end_gives_both_directions_by_its_labels(ask, labels):
    end = FROM_A | {"type": "if_octets", "state": "rx"}
    series = (end | {"direction": "out"}, 40), (end | {"direction": "in"}, 5)
    assert rates_by(ask, "load", *series, labels=labels) == [320, 40]
    assert rates_by(ask, "8 * rate(in_octets[2m])", *series, labels=labels) == [40, 5]


def test_another_spelling_counts_only_until_the_topologys_own_is_seen(ask):
    respelled = (FROM_A | {"device": "A.net.example:161", "port": "e1.0"}, 7), (FROM_B, 5)
    assert rates_by(ask, "load", *respelled) == [7, 5]
    assert (
        rates_by(ask, "load", (FROM_A | {"device": "a.net", "port": "e1.100"}, 7), (FROM_B, 5)) == [None] * 2
    )

    async def before_and_after(telemetry):
        replies = ([*respelled, (FROM_A, 3)], respelled)
        return [telemetry.rates(Series(labels, {0: value}) for labels, value in each) for each in replies]

    assert [rates.get(("ab", "a")) for rates in ask(BY_PORT, BOTH, use=before_and_after)] == [3, None]


def test_a_groups_counter_serves_the_past_but_not_the_guard(ask, write):
    write("ring.csv", "id,source,target,capacity,lag\nm1,a,b,10G,ae0\nm2,a,b,10G,ae0\n")
    groups = [({"link": "ae0", "device": node}, 8e9) for node in "ab"]
    assert ask(BY_LINK_AND_DEVICE, vector(*groups)).utilization == {}

    async def shares(telemetry):
        found = telemetry.directions.among(await telemetry.prometheus.now("load"), with_groups=True)
        return [size for each in found.values() for _, size in each]

    assert ask(BY_LINK_AND_DEVICE, vector(*groups), use=shares) == [0.5] * 4


def test_a_query_may_merge_the_directions_itself(ask):
    assert ask(BY_LINK, vector(({"link": "ab"}, 5e8))).utilization == {"ab": 0.5}


@pytest.mark.parametrize("marks", [{"warnings": ["store unreachable"]}, {"isPartial": True}])
def test_a_reply_marked_as_partial_measures_nothing_and_says_why(ask, caplog, marks):
    up, down = (vector((FROM_A, state), (FROM_B, state)) for state in (1, 2))
    for load, status in ((BOTH | marks, down), (BOTH, up | marks)):
        caplog.clear()
        found = ask(BY_PORT, load, status)
        assert (found.utilization, found.down, "marked as partial" in caplog.text) == ({}, set(), True)


def test_a_mere_hint_is_no_doubt(ask):
    hint = 'PromQL info: metric might not be a counter: "ifHCOutOctets"'
    marks = {"warnings": [hint], "infos": [hint], "isPartial": False}
    assert ask(BY_PORT, BOTH | marks).utilization == {"ab": 0.6}


def test_a_status_counts_only_beside_a_counter_that_still_arrives(ask):
    status = vector((FROM_A, 2), (FROM_B, 1))
    assert ask(BY_PORT, BOTH, status).down == {"ab"}
    assert ask(BY_PORT, vector((FROM_A, 0)), status).down == {"ab"}
    found = ask(BY_PORT, vector(), status)
    assert (found.down, found.utilization) == (set(), {})


@pytest.mark.parametrize(
    "reply",
    [
        {"body": b"not packed", "headers": {"Content-Encoding": "gzip"}},
        {"body": b"not packed", "headers": {"Content-Encoding": "br"}},
        {"text": "[]"},
        {"text": json.dumps(BOTH | {"warnings": [1]})},
        {"text": json.dumps(BOTH | {"status": "error"})},
    ],
)
def test_a_broken_reply_is_one_plain_error(ask, reply):
    with pytest.raises(HttpError):
        ask(BY_PORT, web.Response(**reply))


def test_links_that_slept_when_prometheus_went_away_are_never_taken_for_down(tmp_path):
    with Bench(tmp_path, NIGHT + TELEMETRY) as bench:
        assert bench.start().until("23:10").shut()
        bench.prometheus_is_up = False
        assert [down for _ in range(60) if (down := bench.wait(5).status()["down"])] == []
        assert bench.touched() == []
