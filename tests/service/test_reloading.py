"""Reading the config again while the daemon runs."""

import signal
from pathlib import Path

from support.daemons import ALL_DAY, authorized, eventually, running


def reload(daemon):
    """Over HTTP, since only there does the answer belong to this very reload."""
    return daemon.fetch("/-/reload", "POST", authorized())[0]


def test_good_bad_good(daemon, write):
    first = daemon.status()["asleep"]
    for broken in (ALL_DAY.replace("0.4", "4"), "", ALL_DAY.replace(":0\n", ":1\n")):
        write("c.yaml", broken)
        assert reload(daemon) == 500
        assert (daemon.metrics()["mmcfs_config_last_reload_successful"], daemon.status()["asleep"]) == (
            0,
            first,
        )
        assert daemon.status()["reload_error"].startswith("c.yaml:")
    write("c.yaml", ALL_DAY.replace("0.4", "0.9"))
    reload(daemon)
    eventually(lambda: (daemon.status()["alpha"], daemon.status()["asleep"]) == (0.9, []))
    assert daemon.metrics()["mmcfs_config_last_reload_successful"] == 1
    write("c.yaml", ALL_DAY)
    reload(daemon)
    eventually(lambda: daemon.status()["asleep"] == first)


def test_an_unrelated_edit_switches_nothing(daemon, write, ring):
    header, *rows = ring.read_text().splitlines()
    write(ring, "\n".join([header, *reversed(rows)]))
    write("c.yaml", ALL_DAY.replace("always", "renamed"))
    reload(daemon)
    assert (daemon.status()["window"], len(daemon.status()["asleep"])) == ("renamed", 1)
    assert daemon.metrics()["mmcfs_transitions_total waking"] == 0


def test_a_new_topology_is_planned_and_old_series_vanish(daemon, write, ring):
    write(ring, 'id,source,target,capacity\nbig,a,b,100G\n"odd ""one""\\",a,b,10G\n')
    reload(daemon)

    def series():
        return {name: value for name, value in daemon.metrics().items() if "mmcfs_link_asleep" in name}

    eventually(lambda: series() == {"mmcfs_link_asleep big": 0, 'mmcfs_link_asleep odd "one"\\': 1})


def test_reload_over_http_needs_the_token(daemon, write):
    def post(token=None):
        return daemon.fetch("/-/reload", "POST", {"Authorization": f"Bearer {token}"} if token else {})

    assert (post("anything")[0], post(Path("state/token").read_text().strip())[0]) == (401, 200)
    assert Path("state/token").stat().st_mode & 0o077 == 0
    write("token", "s3cret\n")
    write("c.yaml", ALL_DAY + "token_file: token\n")
    eventually(lambda: post("s3cret")[0] == 200 or reload(daemon) == 200)
    assert [post()[0], post("wröng")[0], post("s3cret")[0], daemon.fetch("/-/reload")[0]] == [
        401,
        401,
        200,
        405,
    ]
    write("c.yaml", "schedule: [")
    assert post("s3cret")[0] == 500
    with daemon.connect() as client:
        client.sendall(b"POST /-/reload HTTP/1.1\r\nAuthorization : Bearer s3cret\r\n\r\n")
        assert b" 400 " in client.recv(100)
    status = daemon.fetch("/api/v1/status")[1]
    daemon.process.terminate()
    daemon.process.wait(60)
    assert "s3cret" not in daemon.log + status


def test_sighup_reloads(config, write):
    unwatched = ALL_DAY + "reload_on_change: false\n"
    with running(write(config, unwatched)) as daemon:
        write(config, unwatched.replace("always", "renamed"))
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: daemon.status()["window"] == "renamed")
