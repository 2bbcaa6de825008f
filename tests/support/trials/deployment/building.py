"""What the trial runs on: a Debian root, with mmcfs installed in it or built into an image on top of it.

Packages come through this host's own apt and pip settings. Nothing is pulled from an image registry.
"""

import platform
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[4]
BASE, IMAGE = "localhost/mmcfs-base", "localhost/mmcfs"
# In place of an index, which the root may have neither the certificates nor the credentials for.
PIP_CONF = "[global]\nno-index = true\nfind-links = /wheels\n"


class TrialError(Exception):
    pass


def run(*command: object) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        output = (done.stdout + done.stderr)[-3000:]
        raise TrialError(f"{' '.join(words)} exited with {done.returncode}:\n{output}")
    return done.stdout.strip()


def podman(work: Path) -> list[object]:
    """With a store of its own, so that the host's images and containers are left alone."""
    store = ["--root", work / "images", "--runroot", work / "podman", "--tmpdir", work / "podman-tmp"]
    return ["podman", *store, "--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=file"]


def apt_sources(release: str) -> list[str]:
    """Debian's own archives for this release, wherever this host gets them."""
    columns = "--format=$(REPO_URI) $(RELEASE)"
    suites = defaultdict(set)
    for line in run("apt-get", "indextargets", columns, "Origin: Debian", "Component: main").splitlines():
        address, suite = line.split()
        suites[suite].add(address)
    if release not in suites:
        raise TrialError(f"apt knows no mirror of Debian {release}; use a Debian host, after apt-get update")
    wanted = (release, f"{release}-updates", f"{release}-security")
    return [f"deb {min(suites[suite])} {suite} main" for suite in wanted if suite in suites]


def make_base(work: Path) -> None:
    """The slow part, which does not depend on the checkout and is kept for the next run."""
    if (work / "base.tar").exists():
        return
    release = platform.freedesktop_os_release().get("VERSION_CODENAME", "")
    settings = run("apt-config", "dump", "Acquire::http", "Acquire::https", "Acquire::Check-Valid-Until")
    (work / "pip.conf").write_text(PIP_CONF)
    run(
        "mmdebstrap",
        "--variant=apt",
        "--include=systemd,dbus,ca-certificates,python3-venv,python-is-python3",
        *(f"--aptopt={line}" for line in settings.splitlines()),
        f"--customize-hook=upload '{work}/pip.conf' /etc/pip.conf",
        release,
        work / "draft.tar",
        *apt_sources(release),
    )
    (work / "draft.tar").rename(work / "base.tar")


def fetch_wheels(work: Path) -> None:
    """For the Python of this Debian release, which need not be the one that runs the trial."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needs = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["netconf"],
    ]
    version = run("/usr/bin/python3", "-c", "import platform; print(platform.python_version())")
    for_the_root = ["--only-binary=:all:", "--python-version", version]
    run(sys.executable, "-m", "pip", "download", *for_the_root, "--dest", work / "wheels", *needs)


def install_in_root(work: Path) -> None:
    """The steps that docs/deployment.md gives an operator, up to the last."""
    root = work / "root"
    shutil.rmtree(root, ignore_errors=True)
    root.mkdir()
    run("tar", "-xf", work / "base.tar", "-C", root)
    steps = """
        useradd --system --home-dir /var/lib/mmcfs mmcfs
        python3 -m venv /opt/mmcfs && /opt/mmcfs/bin/pip install ".[netconf]"
        cp deploy/systemd/mmcfs.service /etc/systemd/system/
    """
    mounts = [f"--bind-ro={CHECKOUT}:/source", f"--bind-ro={work / 'wheels'}:/wheels"]
    run(*nspawn(root), "--private-network", *mounts, "--chdir=/source", "sh", "-ec", steps)


def nspawn(root: Path) -> list[object]:
    # Without systemd on the host, there is nobody to ask for a unit.
    alone = [] if Path("/run/systemd/system").exists() else ["--keep-unit"]
    return ["systemd-nspawn", "--quiet", "--register=no", *alone, "--console=pipe", "--directory", root]


# Podman's own defaults are above what a host that is itself a container may grant.
LIMITS = ["--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024"]


def build_image(work: Path) -> None:
    if not run(*podman(work), "images", "--quiet", f"--filter=reference={BASE}"):
        run(*podman(work), "import", work / "base.tar", BASE)
    run(
        *podman(work),
        "build",
        "--pull=never",
        "--network=host",
        *LIMITS,
        f"--build-arg=BASE={BASE}",
        f"--volume={work / 'wheels'}:/wheels:ro",
        f"--file={CHECKOUT / 'deploy/docker/Dockerfile'}",
        f"--tag={IMAGE}",
        CHECKOUT,
    )
