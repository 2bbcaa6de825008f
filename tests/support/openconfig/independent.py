"""Servers that others wrote, holding a simulated router's data: netconfd, and Splice in front of it for gNMI.

netconfd has no operational state, so in the models made here state is config, and never changes.
"""

import getpass
import json
import os
import shutil
import subprocess
import tempfile
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

from support.netconf_proxy import BASE
from support.openconfig.leaves import IDENTITIES, YANG, as_xml, module_of
from support.openconfig.netconf_server import ssh_server
from support.openconfig.rigs import PASSWORD
from support.project import need
from support.servers import accepts, free_port, netconfd_program, program, started

# The bin folder of a virtual environment with splice-gnmi and ocbindings, whose pins differ from ours.
TOOLS = "MMCFS_OPENCONFIG_TOOLS"


def tool(name):
    path = Path(os.environ.get(TOOLS, "")) / name
    need(None if TOOLS in os.environ and path.exists() else f"needs {name} in the folder that {TOOLS} names")
    return path


def _leaf(name, value):
    if value in IDENTITIES:
        return f"leaf {name} {{ type identityref {{ base {IDENTITIES[value]}:any; }} }}"
    return f"leaf {name} {{ type { {bool: 'boolean', int: 'uint32', str: 'string'}[type(value)] }; }}"


def write_models(leaves, folder):
    """YANG modules with OpenConfig's namespaces and just these leaves. Returns their names."""
    shape = {}
    for path, value in leaves.items():
        for depth in range(1, len(path)):
            shape[tuple((name, ()) for name, _ in path[:depth])] = path[depth - 1][1]
        shape[tuple((name, ()) for name, _ in path)] = value

    def owner(path):
        return module_of(path) or owner(path[:-1])

    def statement(path):
        name, content = path[-1][0], shape[path]
        if not isinstance(content, tuple):
            return _leaf(name, content)
        inside = [statement(each) for each in shape if each[:-1] == path and owner(each) == owner(path)]
        if not content:
            return f"container {name} {{ {' '.join(inside)} }}"
        keys = f'key "{" ".join(dict(content))}"; {" ".join(_leaf(*key) for key in content)}'
        return f"list {name} {{ {keys} {' '.join(inside)} }}"

    bodies, imports = defaultdict(list), defaultdict(dict)
    for identity, module in IDENTITIES.items():
        own = bodies[module, YANG + module]
        own += [f"identity {identity} {{ base any; }}", *["identity any;"] * (not own)]
    for path in sorted(filter(module_of, shape), key=len):
        above = [(owner(path[: depth + 1])[0], name) for depth, (name, _) in enumerate(path[:-1])]
        target = "".join(f"/{module}:{name}" for module, name in above)
        bodies[owner(path)].append(
            f'augment "{target}" {{ {statement(path)} }}' if above else statement(path)
        )
        imports[owner(path)] |= dict(above) | dict.fromkeys(IDENTITIES.values())
    for (module, namespace), body in bodies.items():
        head = [
            f"import {each} {{ prefix {each}; }}" for each in imports[module, namespace] if each != module
        ]
        lines = [f'module {module} {{ namespace "{namespace}"; prefix {module};', *head]
        (folder / f"{module}.yang").write_text("\n".join([*lines, "revision 2020-01-01;", *body, "}\n"]))
    return [module for module, _ in bodies]


def _pipe_to(command):
    def serve(channel):
        environment = {"USER": getpass.getuser(), "SSH_CONNECTION": command[1]}
        with subprocess.Popen(command[0], stdin=-1, stdout=-1, bufsize=0, env=environment) as subsystem:

            def replies():
                with suppress(OSError, ValueError):
                    while chunk := subsystem.stdout.read(2**16):
                        channel.sendall(chunk)

            threading.Thread(target=replies, daemon=True).start()
            try:
                while chunk := channel.recv(2**16):
                    subsystem.stdin.write(chunk)
            finally:
                subsystem.kill()

    return serve


@contextmanager
def netconfd(folder, known_hosts, leaves, possible, target):
    """Yields the port of its SSH server. ``possible`` are leaves that are not set yet."""
    folder.mkdir()
    modules, port = write_models(possible | leaves, folder), free_port()
    (startup := folder / "startup.xml").write_text(f'<config xmlns="{BASE}">{as_xml(leaves)}</config>')
    with tempfile.TemporaryDirectory() as short:
        socket = Path(short) / "s"
        command = [
            netconfd_program(folder),
            *(f"--module={module}" for module in modules),
            f"--target={target}",
        ]
        command += [f"--port={port}", f"--superuser={getpass.getuser()}", f"--ncxserver-sockname={socket}"]
        log, environment = folder / "netconfd.log", os.environ | {"HOME": str(folder)}
        subsystem = [program("netconf-subsystem"), f"--ncxserver-sockname={port}@{socket}"]
        with (
            started([*command, f"--startup={startup}"], log, socket.exists, env=environment, cwd=folder),
            ssh_server(known_hosts, PASSWORD, _pipe_to((subsystem, f"127.0.0.1 1 127.0.0.1 {port}"))) as ssh,
        ):
            yield ssh


@contextmanager
def postgresql(log):
    """Yields a function that makes a database and returns its address."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    need(None if programs else "needs PostgreSQL")
    user, port = {} if os.geteuid() else {"user": "postgres"}, free_port()
    login = ["-h", "127.0.0.1", "-p", str(port), "-U", "postgres"]
    with tempfile.TemporaryDirectory() as data:
        if user:
            shutil.chown(data, "postgres")
        init = [programs / "initdb", "-N", "-A", "trust", "-U", "postgres", "-E", "UTF8", data]
        subprocess.run(init, check=True, capture_output=True, cwd=data, **user)

        def is_ready():
            return not subprocess.run([programs / "pg_isready", "-q", *login]).returncode

        def database(name):
            subprocess.run([programs / "createdb", *login, name], check=True)
            return f"postgresql+psycopg://postgres@127.0.0.1:{port}/{name}"

        server = [programs / "postgres", "-F", "-D", data, "-k", data, *login[:4]]
        with started(server, log, is_ready, ending=3, cwd=data, **user):
            yield database


@contextmanager
def splice(folder, netconf_port, database):
    """Yields its gNMI port."""
    port, ours = (
        free_port(),
        {
            "pattern": "^/(components|interfaces|lacp|lldp|network-instances)/",
            "regex": True,
            "interval_sec": 1,
        },
    )
    keys = {
        "device": {"host": "127.0.0.1", "port": netconf_port, "username": "mmcfs", "password": PASSWORD},
        "db": {"url": database},
        "yang_dir": str(folder / "fetched"),
        "gnmi": {"bind": "127.0.0.1", "port": port, "set_enabled": True, "set_auto_refresh": True},
        "health": {"enabled": False, "bind": "127.0.0.1"},
        "poller": {"default_interval_sec": 1, "task_throttle_ms": 0},
        "discovery": {"list_sleep_sec": 0},
        # Or it polls all of netconfd's own modules too.
        "metrics": {"enabled": True, "disable_uncurated": True, "include": [ours]},
    }
    (config := folder / "splice.yaml").write_text(json.dumps(keys))
    command = [tool("splice"), "--config", config]
    options = {"cwd": folder, "env": {"PATH": os.environ["PATH"], "HOME": str(folder)}}
    setup = subprocess.run(
        [*command, "setup", "--include-config", "--interval", "1"], capture_output=True, **options
    )
    (folder / "setup.log").write_bytes(setup.stdout + setup.stderr)
    assert setup.returncode == 0, setup.stderr.decode()
    with started([*command, "run"], folder / "splice.log", lambda: accepts(port), **options):
        yield port
