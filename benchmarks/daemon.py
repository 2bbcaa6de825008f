"""How soon the daemon wakes links, and answers a scrape, on OVH while a solve is running.

Each is measured with and without pages open. A page is its requests here, since a browser would take a core.
This process stands in for Prometheus and for a network controller, and so sees both ends of the delay.
"""

import asyncio
import gc
import json
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import ClientSession, web
from cases import earlier_release, parser_for, warm_up

from mmcfs_daemon import read_topology

SURGES, SCRAPES, PAGES = 10, 200, 20
# As in page.js.
POLL_SECONDS = 2.0


class Surroundings:
    def __init__(self, links: dict[str, float]) -> None:
        self.links, self.share = links, 0.1
        self.asleep = 0
        # They carry nothing, or the daemon would wait for ever to shut them.
        self.idle: set[str] = set()
        self.bad_reading_at: float | None = None
        self.delays: list[float] = []

    def rate(self, link: str) -> float:
        return 0 if link in self.idle else self.share * self.links[link]

    async def query(self, request: web.Request) -> web.Response:
        load = (await request.post())["query"] == "load"
        series = [
            {"metric": {"link": link}, "value": [0, str(self.rate(link) if load else 1)]}
            for link in self.links
        ]
        reply = web.json_response({"status": "success", "data": {"resultType": "vector", "result": series}})
        if load and self.share > 0.8 and self.asleep and self.bad_reading_at is None:
            self.bad_reading_at = time.perf_counter()
        return reply

    async def control(self, request: web.Request) -> web.Response:
        desired = await request.json()
        states = {link["id"]: link["state"] for link in desired["links"]}
        self.idle = {link for link, state in states.items() if state != "awake"}
        self.asleep = sum(state == "asleep" for state in states.values())
        if self.bad_reading_at is not None and not self.asleep:
            self.delays.append(time.perf_counter() - self.bad_reading_at)
            self.bad_reading_at = None
        return web.json_response({"generation": desired["generation"], "links": states})


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(200):
        while not condition():
            await asyncio.sleep(0.02)


async def keep_page_open(url: str, delay: float, has_map: asyncio.Event) -> None:
    await asyncio.sleep(delay)
    async with ClientSession(url, raise_for_status=True) as session:

        async def get(route: str, accept: str = "*/*") -> bytes:
            async with session.get(route, headers={"Accept": accept}) as reply:
                return await reply.read()

        await get("/", "text/html")
        while True:
            if b'"map":null' not in await get("/page/snapshot") and not has_map.is_set():
                await get("/page/map")
                has_map.set()
            await asyncio.sleep(POLL_SECONDS)


@asynccontextmanager
async def pages_open(url: str, count: int) -> AsyncIterator[None]:
    shown = [asyncio.Event() for _ in range(count)]
    async with asyncio.TaskGroup() as group:
        pages = [
            group.create_task(keep_page_open(url, POLL_SECONDS * number / count, has_map))
            for number, has_map in enumerate(shown)
        ]
        await until(lambda: all(has_map.is_set() for has_map in shown))
        yield
        for page in pages:
            page.cancel()


async def scrape(url: str, times: int) -> list[float]:
    seconds = []
    async with ClientSession(url) as session:
        for _ in range(times):
            started = time.perf_counter()
            async with session.get("/metrics") as reply:
                assert b"mmcfs_links 1094" in await reply.read()
            seconds.append(time.perf_counter() - started)
            await asyncio.sleep(0.05)
    return seconds


def config(topology: Path, url: str) -> dict[str, object]:
    """The exceptions lie years ahead. Their plans keep the solver busy once the window has its own."""
    return {
        "topology": str(topology),
        "schedule": [{"from": "00:00", "to": "00:00", "alpha": 0.5}],
        "exceptions": [{"from": f"2999-01-{day:02}", "alpha": 0.5 + day / 1000} for day in range(1, 20)],
        "planning": {"time_limit": 20},
        "listen": "127.0.0.1:0",
        "driver": {"type": "webhook", "url": f"{url}/control", "token_file": "token"},
        "switching": {"drain_time": 0, "wake_time": 0, "batch_size": 10_000, "batch_interval": 0},
        "telemetry": {
            "url": url,
            "load_query": "load",
            "status_query": "up",
            "link_label": "link",
            "interval": 0.5,
        },
        "guard": {"hold_down": 0, "max_age": 2},
    }


async def measure(topology: Path, folder: Path, environment: dict[str, str] | None = None) -> float:
    """Gives the median seconds from a bad reading to the wake, with no page open."""
    folder.mkdir()
    around = Surroundings({link.id: link.capacity for link in read_topology(topology).links})
    app = web.Application(client_max_size=2**26)
    app.add_routes([web.post("/api/v1/query", around.query), web.post("/control", around.control)])
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    (folder / "token").write_text("benchmark")
    (folder / "c.yaml").write_text(json.dumps(config(topology, f"http://127.0.0.1:{runner.addresses[0][1]}")))
    with (log := folder / "log").open("w") as file:
        daemon = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", "mmcfs_daemon", "run", folder / "c.yaml", stderr=file, env=environment
        )
    wakes, scrapes = ({0: [], PAGES: []} for _ in range(2))
    try:
        await until(lambda: "listening on" in log.read_text())
        url = f"http://{(folder / 'state' / 'lock').read_text().split()[1]}"
        # In turns, so that both cases meet the same solver and the same machine.
        for surge, pages in enumerate([0, PAGES] * SURGES):
            async with pages_open(url, pages):
                around.share = 0.1
                await until(lambda surge=surge: log.read_text().count("links to sleep:") > surge)
                scrapes[pages] += await scrape(url, SCRAPES // SURGES)
                asleep, around.share = around.asleep, 0.9
                await until(lambda surge=surge: len(around.delays) > surge)
                wakes[pages].append(around.delays[surge])
        assert log.read_text().count("planning for") > log.read_text().count("found in"), (
            "the solver was idle"
        )
    finally:
        daemon.terminate()
        await daemon.wait()
        await runner.cleanup()
    for what, cases in ((f"bad reading to waking {asleep} links", wakes), ("scrape", scrapes)):
        for pages, seconds in cases.items():
            median, worst = 1e3 * statistics.median(seconds), 1e3 * max(seconds)
            print(
                f"{what}, {pages} pages open: median {median:.0f} ms, worst of {len(seconds)} {worst:.0f} ms"
            )
        print(f"  ratio of the medians: {statistics.median(cases[PAGES]) / statistics.median(cases[0]):.2f}")
    return statistics.median(wakes[0])


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also measure that release")
    arguments = parser.parse_args()
    links = arguments.data.resolve() / "ovh" / "links.csv"
    warm_up()
    gc.freeze()  # Or this process's own pauses would be measured too.
    with tempfile.TemporaryDirectory() as scratch:
        ours = asyncio.run(measure(links, Path(scratch) / "ours"))
        if arguments.against:
            print(f"{arguments.against}:")
            earlier = earlier_release(arguments.against, Path(scratch))
            theirs = asyncio.run(measure(links, Path(scratch) / "theirs", earlier))
            print(f"the wake takes {ours / theirs:.2f} times as long as that release's")
