"""Asking for a long history from a server that has limits, or fails now and then."""

import asyncio

import pytest

from mmcfs_daemon.envelopes import paging
from mmcfs_daemon.envelopes.paging import STEP, Pager
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.telemetry.prometheus import Series


class Server:
    def __init__(self, refuses, series=1):
        self.refuses, self.series, self.calls = refuses, series, []

    async def history(self, query, start, end, step):
        self.calls.append((query, (end - start) // step + 1))
        if self.refuses(*self.calls[-1], len(self.calls)):
            raise HttpError("refused")
        return [Series({}, {})] * self.series


def fetched(server, steps):
    async def fetch():
        pager = Pager(server, "load", 1)
        await pager.probe(0)
        return [end async for portion in pager.portions(range(0, steps * STEP, STEP)) for end in portion.ends]

    return asyncio.run(fetch())


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(paging, "_PAUSES", (0, 0, 0))


@pytest.mark.parametrize(
    "refuses",
    [
        lambda _, steps, call: steps > 11_000,
        lambda _, steps, call: steps > 70,
        lambda _, steps, call: 2 < call < 18,
    ],
    ids=["points", "samples", "outage"],
)
def test_every_step_comes_once_in_few_calls(refuses):
    server = Server(refuses)
    assert fetched(server, 26_000) == list(range(0, 26_000 * STEP, STEP))
    assert len(server.calls) < 1000


def test_many_series_make_short_portions():
    fetched(server := Server(lambda *_: False, series=50_000), 100)
    assert max(steps for _, steps in server.calls) == 8


def test_a_server_that_stays_away_ends_it():
    with pytest.raises(HttpError):
        fetched(Server(lambda _, steps, call: call > 1), 100)


def test_without_subqueries_the_plain_query_serves_and_that_is_said(caplog):
    fetched(server := Server(lambda query, *_: query != "load"), 100)
    assert server.calls[-1] == ("load", 100)
    assert "only every 300 s was looked at" in caplog.text


def test_one_failure_does_not_give_up_subqueries(caplog):
    fetched(server := Server(lambda _, steps, call: call == 1), 100)
    assert server.calls[-1][0].startswith("max_over_time")
    assert not caplog.text
