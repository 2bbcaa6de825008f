"""Real servers on loopback: OpenSSH, netconfd, Prometheus and the example receiver."""

import atexit
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.parse
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support.clocked_receiver import put
from support.daemons import eventually, fetch
from support.project import ROOT, need

HERE = Path(__file__).parent


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    need(None if path else f"needs {name}")
    return path


_reservations = ExitStack()
atexit.register(_reservations.close)


def free_port():
    """A port that stays ours until the tests end, so that only the server that we give it to answers there.

    Linux hands out no port that is bound, yet lets a server that asks for it by number listen beside a
    socket that does not, if both reuse addresses. Other systems refuse that, so there it is let go.
    """
    holder = _reservations.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port


def accepts(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def _listens(path):
    """The file is there from the moment of binding, which is too early."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.connect(str(path))
        return True
    return False


@contextmanager
def started(command, log, is_ready, ending=signal.SIGKILL, **options):
    with Path(log).open("w") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=subprocess.STDOUT, **options)
    try:
        eventually(lambda: process.poll() is not None or is_ready())
        assert process.poll() is None, Path(log).read_text()
        yield process
    finally:
        process.send_signal(ending)
        process.wait()


def ssh_key(path, kind="ed25519"):
    if not path.exists():
        subprocess.run([program("ssh-keygen"), "-qt", kind, "-N", "", "-f", path], check=True)
    return " ".join(Path(f"{path}.pub").read_text().split()[:2])


@contextmanager
def sshd(folder, port, subsystem=None, key_kinds=("ed25519",)):
    """Accepts ``folder/key``, and adds itself to ``folder/known_hosts``."""
    server = program("sshd")
    if not os.geteuid():
        Path("/run/sshd").mkdir(exist_ok=True)
    ssh_key(folder / "key")
    with (folder / "known_hosts").open("a") as known:
        for kind in key_kinds:
            known.write(f"[127.0.0.1]:{port} {ssh_key(folder / f'host{port}{kind}', kind)}\n")
    lines = [
        *(
            f"ListenAddress 127.0.0.1:{port}",
            *(f"HostKey {folder}/host{port}{kind}" for kind in key_kinds),
            f"AuthorizedKeysFile {folder}/key.pub",
        ),
        *("StrictModes no", "PidFile none", "PasswordAuthentication no", "KbdInteractiveAuthentication no"),
        # The user's own shell set-up can take longer than everything else.
        f"SetEnv HOME={folder}",
        f"Subsystem netconf {subsystem}" if subsystem else "",
    ]
    (config := folder / f"sshd{port}.conf").write_text("\n".join(lines) + "\n")
    with started([server, "-De", "-f", config], folder / f"sshd{port}.log", lambda: accepts(port)):
        yield


def netconfd_program(folder):
    """For a start in ``folder``. Two that start at once would race for ~/.yuma, and for the counter in it."""
    server = program("netconfd")
    Path(f"~{getpass.getuser()}/.yuma").expanduser().mkdir(exist_ok=True)
    (folder / "startup-cfg-txid.txt").write_text("1\n")
    return server


@contextmanager
def netconfd(folder, startup, target="candidate", proxy=None, key_kinds=("ed25519",)):
    """Yields its port and its process. With ``proxy``, a folder, it stands behind ``netconf_proxy.py``."""
    server, port = netconfd_program(folder), free_port()
    (file := folder / f"startup{port}.xml").write_text(
        f'<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">{startup}</config>'
    )
    with ExitStack() as stack:
        # A socket's path must be short.
        sock = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "s"
        modules = ("ietf-interfaces", "iana-if-type", ROOT / "deploy" / "netconf" / "example-router.yang")
        command = [
            server,
            *(f"--module={module}" for module in modules),
            f"--target={target}",
            f"--port={port}",
        ]
        command += [f"--superuser={getpass.getuser()}", f"--ncxserver-sockname={sock}", f"--startup={file}"]
        environment = os.environ | {"HOME": str(folder)}
        process = stack.enter_context(
            started(
                command, folder / f"netconfd{port}.log", lambda: _listens(sock), env=environment, cwd=folder
            )
        )
        subsystem = f"{program('netconf-subsystem')} --ncxserver-sockname={port}@{sock}"
        if proxy:
            subsystem = f"{sys.executable} -IS {HERE / 'netconf_proxy.py'} {proxy} {subsystem}"
        stack.enter_context(sshd(folder, port, subsystem, key_kinds))
        yield port, process


@contextmanager
def receiver(folder, *options, clocked=False, then=""):
    """Yields its port and its process. Its program appends the arguments of each call to ``folder/calls``.

    The program ``then`` runs that shell code. The receiver learns of a call only when the program has ended.
    """
    port = free_port()
    (folder / "token").write_text("s3cret\n")
    (folder / "calls").touch()
    (script := folder / "apply").write_text(
        f"#!/bin/sh\nprintf '%s\\0%s\\0%s\\0%s\\0%s\\0%s\\1' \"$@\" >> '{folder}/calls'\n{then}\n"
    )
    script.chmod(0o755)
    command = [sys.executable, ROOT / "deploy" / "webhook" / "receiver.py"]
    if clocked:
        put(folder / "clock", 1)
        command = [sys.executable, HERE / "clocked_receiver.py", folder]
    command += ["--token-file", folder / "token"]
    command += ["--state-file", folder / "receiver.json", "--port", port, "--program", script, *options]
    with started(command, folder / "receiver.log", lambda: accepts(port)) as process:
        yield port, process


def receiver_calls(folder):
    return [call.split("\0") for call in (folder / "calls").read_text().split("\1")[:-1]]


class Prometheus:
    def __init__(self, url):
        self.url = url

    def query(self, expression):
        status, body = fetch(f"{self.url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        assert status == 200, body
        return json.loads(body)["data"]["result"]


def backfill(folder, series):
    """History for ``prometheus``. ``series`` leads from a name with its labels to pairs of time and value."""
    lines = [f"{name} {value} {time}\n" for name in sorted(series) for time, value in series[name]]
    (folder / "history.txt").write_text("".join(lines) + "# EOF\n")
    # promtool reads the file anew for each block.
    command = [program("promtool"), "tsdb", "create-blocks-from", "--max-block-duration=200h", "openmetrics"]
    subprocess.run([*command, folder / "history.txt", folder / "tsdb"], check=True, capture_output=True)


@contextmanager
def prometheus(folder, config, *flags):
    port = free_port()
    (folder / "prometheus.yml").write_text(json.dumps(config))
    command = [
        program("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/tsdb",
        *flags,
    ]
    url = f"http://127.0.0.1:{port}"
    with started(
        [*command, f"--web.listen-address=127.0.0.1:{port}"],
        folder / "prometheus.log",
        lambda: accepts(port) and fetch(f"{url}/-/ready")[0] == 200,
    ):
        yield Prometheus(url)
