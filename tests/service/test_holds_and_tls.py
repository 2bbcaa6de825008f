"""Holds, the history and TLS, through the commands and a daemon in a process of its own."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import trustme
from support.daemons import ALL_DAY, authorized, command, eventually, running

from mmcfs_daemon.service.http import client

TLS = "tls: {certificate_file: server.pem, ca_file: ca.pem, name: mmcfs.example.net}\n"
STANDBY = "standby: {daemon: 'https://mmcfs.example.net:9470'}\n"


def test_a_colleagues_resume_ends_no_hold_and_every_command_has_its_caller(
    daemon, config, mmcfs, monkeypatch
):
    def run(who, *arguments):
        monkeypatch.setenv("SUDO_USER", who)
        return mmcfs(arguments[0], config, *arguments[1:])

    placed = run("field", "hold", "a", "c", "--until", "2h", "--reason", "a splice\x1b[2J & more")
    name = re.match(r"Hold (\w+): a, c, by field@", placed.out)[1]
    assert (placed.status, daemon.status()["asleep"], "\x1b" in placed.out) == (0, [], False)
    assert run("field", "wake-all").status == 0
    assert re.search(r"the mode is wake-all, by field@\S+ \(127.0.0.1\)", run("noc", "status").out)
    resumed = run("noc", "resume").out
    assert re.search(f"That ended the wake-all of field@.*\nHold {name} stands: a, c", resumed)
    assert re.search(f"Hold +{name}: a, c, by field@.* & more\n", run("noc", "status").out)
    assert run("noc", "hold", "z").refusal == 'mmcfs: unknown link or router "z"'
    assert run("noc", "release", "nope").status == 1
    assert run("noc", "release", name).out == f"Released hold {name}.\n"
    eventually(lambda: daemon.status()["asleep"])
    assert daemon.fetch("/api/v1/pause", "POST", authorized())[0] == 200
    for route in ("hold", "release", "standby"):
        assert daemon.fetch(f"/api/v1/{route}", "POST")[0] == 401
    assert daemon.fetch("/api/v1/standby?stamp=nan", "POST", authorized())[0] == 400
    history = run("noc", "status", "--history", "--json").json["history"]
    commands = [
        (re.split("[@ ]", each["caller"])[0], each["reason"].split()[0]) for each in history if each["caller"]
    ]
    assert commands == [
        ("field", "hold"),
        ("field", "wake-all"),
        ("noc", "resume"),
        ("noc", "release"),
        ("127.0.0.1", "pause"),
    ]
    assert f"woke 1 link: hold {name} by field@" in run("noc", "status", "--history").out
    daemon.wait_for_line("127.0.0.1 ran pause")
    assert re.search("INFO noc@.* ran resume\n", daemon.log)


def test_wake_all_without_a_daemon_is_in_the_history_and_a_state_folder_is_checked_for_leftovers(
    left_asleep, mmcfs
):
    outcome = mmcfs("wake-all", "state")
    assert (outcome.status, "did not look" in outcome.err) == (0, False)
    entries = json.loads(Path("state/history.json").read_text())["entries"]
    assert [(each["reason"], each["caller"]) for each in entries if each["caller"]] == [
        ("wake-all", client.caller())
    ]


def test_a_command_that_is_given_just_after_run_waits_for_the_daemon(config, mmcfs):
    with subprocess.Popen(command("run", config), stderr=subprocess.DEVNULL) as process:
        try:
            assert subprocess.run(command("resume", config), capture_output=True).returncode == 0
        finally:
            process.kill()


def certify(authority, name="mmcfs.example.net"):
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path("draft.pem")
    Path("draft.pem").replace("server.pem")


def test_the_commands_verify_the_daemon_and_a_renewed_certificate_is_taken_up(config, write, mmcfs):
    certify(authority := trustme.CA())
    authority.cert_pem.write_to_path("ca.pem")
    trustme.CA().cert_pem.write_to_path("other.pem")
    with running(write(config, ALL_DAY + TLS)) as daemon:
        assert daemon.url.startswith("https://")
        assert re.search(f"Page +{daemon.url}/\n", mmcfs("status", config).out)
        for old, new, cause in (("ca.pem", "other.pem", "issuer"), ("mmcfs.ex", "other.ex", "mismatch")):
            refused = mmcfs("pause", write("other.yaml", ALL_DAY + TLS.replace(old, new)))
            assert (refused.status, "is not trusted" in refused.err, cause in refused.err) == (1, True, True)
        assert mmcfs("status", config, "--json").json["mode"] == "running"
        certify(authority, "other.example.net")
        eventually(lambda: mmcfs("pause", "other.yaml").status == 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (STANDBY, "standby: both hosts need the same token"),
        (STANDBY.replace("https", "http"), "must be https, except on loopback"),
        (STANDBY.replace("}", ", lease: 1}"), "a lease under 4 s"),
        ("tls: {certificate_file: ring.csv}\n", "tls: give a certificate and its own key"),
        ("tls: {key_file: ring.csv}\n", "give certificate_file too"),
        ("switching: {cards_off: true}\n", "name their file under planning.cards"),
    ],
)
def test_a_config_that_could_not_work_is_refused(config, write, mmcfs, keys, message):
    assert message in mmcfs("check", write(config, ALL_DAY + keys)).refusal
