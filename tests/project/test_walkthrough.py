"""The walk-through does what it says. When output changes on purpose, its last line tells how to renew it."""

import pytest
from support.daemons import eventually
from support.walkthrough import DAEMON, PAGE, Reader


@pytest.mark.slow
def test_the_walkthrough_prints_what_it_shows_and_ends_in_a_dry_run(tmp_path, mmcfs):
    page, reader = PAGE.read_text("utf-8"), Reader(tmp_path)
    assert reader.follow(page).splitlines() == page.splitlines()
    assert f"$ {DAEMON}\n" in page
    config = reader.folder / "config.yaml"
    with reader.dry_run() as daemon:
        asleep = daemon.status()["asleep"]
        assert asleep
        assert daemon.fetch("/")[0] == 200
        assert (mmcfs("wake-all", config).status, daemon.status()["asleep"]) == (0, [])
        assert mmcfs("resume", config).status == 0
        eventually(lambda: daemon.status()["asleep"] == asleep)
