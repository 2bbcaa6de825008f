"""Follows docs/walkthrough.md. Run as a program, it renews that page's output and pictures."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support.daemons import eventually, running
from support.project import ROOT

PAGE = ROOT / "docs" / "walkthrough.md"
FILES = PAGE.with_suffix("")
DAEMON = "mmcfs run config.yaml"
WIDTH = 1100


class Reader:
    """Types the page's commands, starting in ``checkout``, and saves its YAML as the config."""

    def __init__(self, checkout):
        shutil.copytree(FILES, checkout / FILES.relative_to(ROOT))
        self.folder = checkout

    def follow(self, page):
        """The page, with what its commands print now."""
        return re.sub(r"```(console|yaml)\n(.*?)```", self._block, page, flags=re.DOTALL)

    def _block(self, block):
        language, text = block.groups()
        if language == "yaml":
            (self.folder / "config.yaml").write_text(text)
            return block[0]
        commands = re.findall(r"(?m)^\$ (.*)", text)
        return "```console\n" + "".join(f"$ {each}\n{self._type(each)}" for each in commands) + "```"

    def _type(self, command):
        if command.startswith("cd "):
            self.folder /= command.removeprefix("cd ")
            return ""
        if command == DAEMON:
            return ""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["sh", "-c", f"exec 2>&1; {command}"],
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            text=True,
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        # The one figure that depends on the day on which it is run.
        return re.sub(r"[\d,]+ days old", "... days old", done.stdout)

    @contextmanager
    def dry_run(self):
        """The daemon on a free port, once it has put the links of plan.json to sleep."""
        config = self.folder / "config.yaml"
        config.write_text(config.read_text() + "listen: 127.0.0.1:0\n")
        planned = json.loads((self.folder / "plan.json").read_text())["asleep"]
        with running(config) as daemon:
            eventually(lambda: len(daemon.status()["asleep"]) >= len(planned), seconds=600)
            assert sorted(daemon.status()["asleep"]) == sorted(planned)
            yield daemon


def _draw(tab, picture, clip=None):
    from PIL import Image

    shot = tab.page.screenshot(full_page=True, clip=clip)
    palette = Image.open(io.BytesIO(shot)).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    palette.save(picture, optimize=True)


def renew():
    from support.browser import Tab, chromium

    with tempfile.TemporaryDirectory() as checkout:
        reader = Reader(Path(checkout))
        PAGE.write_text(reader.follow(PAGE.read_text("utf-8")), "utf-8")
        with reader.dry_run() as daemon, chromium() as browser:
            _draw(Tab(browser, daemon.url, (WIDTH, 800)), FILES / "page.png")
            report = Tab(browser, (reader.folder / "week2.html").as_uri(), (WIDTH, 800))
            top = report("h2#map").bounding_box()["y"]
            bottom = report("h2:has-text('Load over time') ~ h2").first.bounding_box()["y"]
            _draw(report, FILES / "report.png", {"x": 0, "y": top, "width": WIDTH, "height": bottom - top})


if __name__ == "__main__":
    renew()
