"""Draws docs/page.png: the real daemon in a dry run of the demo's night, under the demo's traffic."""

import io
import shutil
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from mmcfs_daemon.config.loader import load_config
from simulation.demo import EXAMPLE
from simulation.traffic.history import history_of, meter_for
from support.browser import Tab, chromium, counters
from support.daemons import eventually, running
from support.project import ROOT


def draw(picture):
    demo = load_config(EXAMPLE / "config.yaml")
    traffic = history_of(demo)
    network, matrix = meter_for(demo.topology, traffic).network, next(iter(traffic.rates))
    asleep = set()

    def rates():
        loads = network.busier_direction(network.without(frozenset(asleep)).ecmp.loads(matrix))
        return {link.id: rate for link, rate in zip(demo.topology.links, loads.tolist(), strict=True)}

    # Where it is now just past one at night.
    zone = f"Etc/GMT{(datetime.now(UTC).hour - 1 + 12) % 24 - 12:+}"
    with tempfile.TemporaryDirectory() as folder, counters(rates) as telemetry, chromium() as browser:
        shutil.copy(EXAMPLE / "links.csv", folder)
        text = (EXAMPLE / "config.yaml").read_text().replace(str(demo.schedule.zone), zone)
        (config := Path(folder) / "config.yaml").write_text(f"{text}listen: 127.0.0.1:0\n{telemetry}")
        with running(config) as daemon:
            # The first plan may have to compile the search.
            eventually(lambda: daemon.status()["asleep"], seconds=600)
            tab = Tab(browser, daemon.wait_until_ready().url, (1200, 800))
            expect(tab("#reasons")).not_to_contain_text("held back")
            asleep.update(daemon.status()["asleep"])
            busiest = max(rates()[link.id] / link.capacity for link in demo.topology.links)
            expect(tab("#reason")).to_contain_text(f"is at {busiest:.0%}")
            shot = tab.page.screenshot(full_page=True)
    palette = Image.open(io.BytesIO(shot)).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    palette.save(picture, optimize=True)


if __name__ == "__main__":
    draw(ROOT / "docs" / "page.png")
