"""A config with the parts that only the daemon needs. ``check``, the start and each reload all come here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.config.source import Fingerprints
from mmcfs_daemon.config.token import read_token
from mmcfs_daemon.drivers.base import Driver, make_driver
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.service.telemetry import Telemetry, make_telemetry


@dataclass(frozen=True, repr=False)
class Setup:
    config: Config
    token: str | None
    driver: Driver
    telemetry: Telemetry | None


def load_setup(
    path: FilePath, checks: Iterable[Callable[[Config], object]] = (), files: Fingerprints | None = None
) -> Setup:
    parts: dict[str, Any] = {}

    def noting(name: str, make: Callable[[Config], object]) -> Callable[[Config], None]:
        return lambda config: parts.update({name: make(config)})

    own = [noting("token", read_token), noting("driver", _driver), noting("telemetry", make_telemetry)]
    return Setup(load_config(path, [*own, *checks], files), **parts)


def _driver(config: Config) -> Driver:
    return make_driver(config, config.topology)
