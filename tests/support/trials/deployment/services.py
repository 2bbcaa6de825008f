"""The daemon under systemd and under podman, with the same few controls."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from building import CHECKOUT, IMAGE, LIMITS, TrialError, nspawn, podman, run
from network import PATIENCE_SECONDS, wait_for

PROGRAM, CONFIG = "/opt/mmcfs/bin/mmcfs", "/etc/mmcfs/config.yaml"


class NotHereError(Exception):
    """This host cannot show it."""


def children_of(pid: int) -> list[int]:
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


class Unit:
    def __init__(self, init: int) -> None:
        self._init = init

    def inside(self, *command: object) -> str:
        return run("nsenter", "--target", self._init, "--all", *command)

    def systemctl(self, *words: str) -> str:
        return self.inside("systemctl", *words, "mmcfs")

    def show(self, name: str) -> str:
        return self.systemctl("show", "--value", f"--property={name}")

    def start(self) -> None:
        self.systemctl("enable", "--now")

    def reload(self) -> None:
        self.systemctl("reload")

    def stop(self) -> int:
        self.systemctl("stop")
        return int(self.show("ExecMainStatus"))

    def halt(self) -> None:
        """Gone at once and not restarted, while its links sleep."""
        # So that the unit's own wake-all fails, as when the routers are out of reach.
        self.inside("chmod", "-x", PROGRAM)
        self.signal("KILL")
        self.systemctl("stop")
        self.inside("chmod", "+x", PROGRAM)

    def signal(self, name: str) -> None:
        self.systemctl("kill", "--kill-whom=main", f"--signal={name}")

    def mmcfs(self, command: str) -> None:
        """As root, as an operator in a hurry would."""
        self.inside(PROGRAM, command, CONFIG)

    def pid(self) -> str:
        return self.show("MainPID")

    def daemon_status(self) -> str:
        return self.inside("cat", f"/proc/{self.pid()}/status")

    def limit_memory(self, size: int | None) -> None:
        if not Path("/sys/fs/cgroup/cgroup.controllers").exists():
            raise NotHereError("systemd sees a kill for memory only under cgroup v2")
        limits = [f"MemoryMax={size or 'infinity'}", "MemorySwapMax=0"]
        self.inside("systemctl", "set-property", "--runtime", "mmcfs", *limits)

    def log(self) -> str:
        return self.inside("journalctl", "--unit=mmcfs", "--output=cat")


@contextmanager
def booted(work: Path, etc: Path) -> Iterator[Unit]:
    command = [*map(str, nspawn(work / "root")), f"--bind-ro={etc}:/etc/mmcfs", "--boot"]
    console = work / "console.log"
    with (
        console.open("w") as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as machine,
    ):

        def inits() -> list[int]:
            if machine.poll() is not None:
                raise TrialError(f"systemd-nspawn exited with {machine.returncode}:\n{console.read_text()}")
            listening = "/proc/{}/root/run/dbus/system_bus_socket".format
            return [
                pid for pid in children_of(machine.pid) if is_systemd(pid) and Path(listening(pid)).exists()
            ]

        try:
            wait_for("systemd to boot", inits)
            yield Unit(*inits())
        finally:
            machine.terminate()


def is_systemd(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/comm").read_text() == "systemd\n"
    except OSError:
        return False


class Container:
    """Confined as the Compose file has it."""

    def __init__(self, work: Path, etc: Path) -> None:
        self._podman = podman(work)
        self._service = yaml.safe_load((CHECKOUT / "deploy/docker/compose.yaml").read_text())["services"][
            "mmcfs"
        ]
        self._flags = [
            *LIMITS,
            "--pull=never",
            "--network=host",
            f"--volume={etc}:/etc/mmcfs:ro",
            "--volume=state:/var/lib/mmcfs",
            f"--init={self._service['init']}",
            f"--read-only={self._service['read_only']}",
            # Docker adds no writable folders of its own.
            "--read-only-tmpfs=false",
            *(f"--tmpfs={folder}" for folder in self._service["tmpfs"]),
            *(f"--cap-drop={name}" for name in self._service["cap_drop"]),
            *(f"--security-opt={option}" for option in self._service["security_opt"]),
        ]

    def podman(self, *words: object) -> str:
        return run(*self._podman, *words)

    def show(self, name: str) -> str:
        return self.podman("inspect", "--type=container", f"--format={{{{.{name}}}}}", "mmcfs")

    def start(self) -> None:
        restart = f"--restart={self._service['restart']}"
        self.podman("run", "--detach", "--replace", "--name=mmcfs", restart, *self._flags, IMAGE)

    def signal(self, name: str) -> None:
        self.podman("kill", f"--signal={name}", "mmcfs")

    def reload(self) -> None:
        self.signal("HUP")

    def stop(self) -> int:
        self.podman("stop", f"--time={PATIENCE_SECONDS}", "mmcfs")
        return int(self.show("State.ExitCode"))

    def halt(self) -> None:
        self.podman("stop", "--time=0", "mmcfs")

    def mmcfs(self, command: str) -> None:
        if self.show("State.Running") == "true":
            self.podman("exec", "mmcfs", "mmcfs", command, CONFIG)
        else:
            self.podman("run", "--rm", *self._flags, IMAGE, command, CONFIG)

    def pid(self) -> str:
        (daemon,) = children_of(int(self.show("State.Pid")))
        return str(daemon)

    def daemon_status(self) -> str:
        return Path(f"/proc/{self.pid()}/status").read_text()

    def limit_memory(self, size: int | None) -> None:
        size = size or 2**40
        self.podman("update", f"--memory={size}", f"--memory-swap={size}", "mmcfs")

    def log(self) -> str:
        logs = [*map(str, self._podman), "logs", "mmcfs"]
        return subprocess.run(logs, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


@contextmanager
def contained(work: Path, etc: Path) -> Iterator[Container]:
    container = Container(work, etc)
    try:
        yield container
    finally:
        container.podman("rm", "--all", "--force", "--time=0")
        container.podman("volume", "rm", "--all", "--force")
