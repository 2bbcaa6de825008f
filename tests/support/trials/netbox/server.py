"""A real NetBox on loopback, with a PostgreSQL and a Redis of its own. All that it keeps is in one folder."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

RELEASE = "netbox==4.7.3"
_SECONDS_TO_START = 600

_MAKE_TOKENS = """
from users.models import Token, User
user, _ = User.objects.get_or_create(username="trial", defaults={"is_superuser": True})
for version, writes in ((2, True), (2, False), (1, False)):
    token = Token(user=user, version=version, write_enabled=writes)
    token.save()
    print("token", f"nbt_{token.key}.{token.token}" if version == 2 else token.token)
"""


class NetBox:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self._programs = self.folder / "venv" / "bin"
        self._environment = os.environ | {"NETBOX_ROOT": str(self.folder), "PYTHONPATH": ""}

    def install(self, python: str) -> None:
        if not (self._programs / "netbox").exists():
            print(f"Installing {RELEASE}...", flush=True)
            subprocess.run([python, "-m", "venv", self.folder / "venv"], check=True)
            subprocess.run([self._programs / "pip", "install", "--quiet", RELEASE], check=True)

    @contextmanager
    def running(self) -> Iterator[str]:
        """Gives its address."""
        with ExitStack() as stack:
            database = stack.enter_context(self._postgresql())
            self._configure(database, stack.enter_context(self._redis()))
            if not (migrated := self.folder / "migrated").exists():
                print("Migrating, which takes about ten minutes, and only once...", flush=True)
                self._manage("migrate", "--no-input")
                migrated.touch()
            port = _free_port()
            serve = [self._programs / "gunicorn", "--bind", f"127.0.0.1:{port}", "--timeout", "600"]
            serve += ["--preload", "--no-control-socket", "netbox.wsgi"]
            stack.enter_context(self._started("netbox", serve, lambda: _accepts(port)))
            yield f"http://127.0.0.1:{port}"

    def tokens(self) -> list[str]:
        """One that may write, and one of each version that may only read."""
        if not (kept := self.folder / "tokens.json").exists():
            lines = self._manage("shell", "--command", _MAKE_TOKENS).splitlines()
            kept.touch(0o600)
            kept.write_text(json.dumps([line.split()[1] for line in lines if line.startswith("token ")]))
        return json.loads(kept.read_text())

    def _manage(self, *arguments: str) -> str:
        with (log := self.folder / "manage.log").open("w") as output:
            command = [self._programs / "netbox", *arguments]
            failed = subprocess.run(command, env=self._environment, stdout=output, stderr=output).returncode
        if failed:
            raise RuntimeError(f"netbox {arguments[0]} failed: {log.read_text()[-2000:]}")
        return log.read_text()

    def _configure(self, database: Path, redis: Path) -> None:
        if not (kept := self.folder / "secret").exists():
            kept.touch(0o600)
            kept.write_text(secrets.token_hex(32))
        queues = enumerate(("tasks", "caching"))
        settings = {
            "ALLOWED_HOSTS": ["127.0.0.1"],
            "DATABASES": {"default": {"NAME": "postgres", "USER": "netbox", "HOST": str(database)}},
            "REDIS": {name: {"URL": f"unix://{redis}?db={number}"} for number, name in queues},
            "SECRET_KEY": kept.read_text(),
            "API_TOKEN_PEPPERS": {1: kept.read_text()},
            # So that it calls nobody.
            "ISOLATED_DEPLOYMENT": True,
            "CENSUS_REPORTING_ENABLED": False,
            # So that a small network takes several pages.
            "MAX_PAGE_SIZE": 5,
        }
        (self.folder / "conf").mkdir(0o700, exist_ok=True)
        lines = (f"{name} = {value!r}\n" for name, value in settings.items())
        (self.folder / "conf" / "configuration.py").write_text("".join(lines))

    @contextmanager
    def _postgresql(self) -> Iterator[Path]:
        """It listens only on a socket in its own folder, which is given."""
        programs, data = _postgresql_programs(), self.folder / "postgresql"
        user = None if os.geteuid() else "postgres"  # It refuses to run as root.
        if not (data / "PG_VERSION").exists():
            data.mkdir(0o700, exist_ok=True)
            if user:
                shutil.chown(data, user)
            create = [programs / "initdb", "-D", data, "-U", "netbox", "-E", "UTF8", "--locale", "C.UTF-8"]
            subprocess.run(create, user=user, cwd=data, check=True, capture_output=True)
        serve = [programs / "postgres", "-D", data, "-k", data, "-c", "listen_addresses=", "-c", "fsync=off"]
        ask = [programs / "pg_isready", "--quiet", "-h", data, "-U", "netbox", "-d", "postgres"]
        with self._started("postgresql", serve, lambda: not subprocess.run(ask).returncode, user):
            yield data

    @contextmanager
    def _redis(self) -> Iterator[Path]:
        (path := self.folder / "redis.socket").unlink(missing_ok=True)
        serve = ["redis-server", "--port", "0", "--unixsocket", path, "--unixsocketperm", "700", "--save", ""]
        with self._started("redis", serve, path.exists):
            yield path

    @contextmanager
    def _started(
        self, name: str, command: Sequence[str | Path], is_ready: Callable[[], bool], user: str | None = None
    ) -> Iterator[None]:
        with (log := self.folder / f"{name}.log").open("w") as output:
            process = subprocess.Popen(
                command, env=self._environment, cwd=self.folder, user=user, stdout=output, stderr=output
            )
        try:
            give_up = time.monotonic() + _SECONDS_TO_START
            while not is_ready():
                if process.poll() is not None or time.monotonic() > give_up:
                    raise RuntimeError(f"{name} did not start: {log.read_text()[-2000:]}")
                time.sleep(0.2)
            yield
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()


def _postgresql_programs() -> Path:
    """Debian keeps them off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found or not shutil.which("redis-server"):
        raise RuntimeError("NetBox needs the packages postgresql, libpq-dev and redis-server")
    return Path(found).resolve().parent


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def _accepts(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False
