"""``wake-all`` with the daemon dead, on a real file system that takes no more writes."""

import subprocess

import pytest
from support.daemons import ALL_DAY, command, running, wait_until_stored_asleep
from support.project import need
from support.servers import program

pytestmark = pytest.mark.real


@pytest.mark.parametrize(
    ("ruin", "cause"),
    [
        ("! cat /dev/zero > state/filler", "no space left"),
        ("mount -o remount,ro state", "read-only file system"),
    ],
)
def test_it_wakes_the_links_and_says_that_they_may_sleep_again(ring, write, ruin, cause):
    own_mounts = [program("unshare"), "--mount"]
    need("needs root, for a mount" if subprocess.run([*own_mounts, "true"]).returncode else None)
    with running(config := write("c.yaml", ALL_DAY)):
        wait_until_stored_asleep()
    small_disk = (
        "mv state kept && mkdir state && mount -t tmpfs -o size=256k none state && cp -r kept/. state"
    )
    done = subprocess.run(
        [*own_mounts, "sh", "-c", f'{small_disk} && {ruin} && exec "$@"', "sh", *command("wake-all", config)],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "woke 1 link" in done.stderr) == (1, True), done.stderr
    assert done.stdout.startswith("FAILED: the state cannot be stored")
    assert cause in done.stdout
