"""A config with the parts that only the daemon needs, for ``check``, the start and each reload."""

import asyncio
import logging
import ssl
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.config.keys import driver_class, shared_token
from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.config.source import Fingerprints, fingerprint
from mmcfs_daemon.drivers.base import Driver, make_driver
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.errors import FilePath, InputError, describe, reason_of
from mmcfs_daemon.http_calls import tls_context
from mmcfs_daemon.service.storage.access import remember_access
from mmcfs_daemon.telemetry.loads import Telemetry, make_telemetry

logger = logging.getLogger(__name__)

WATCH_SECONDS = 1.0


@dataclass(frozen=True, repr=False)
class Setup:
    config: Config
    token: str | None
    driver: Driver
    telemetry: Telemetry | None
    tls: ssl.SSLContext | None


def load_setup(
    path: FilePath, checks: Iterable[Callable[[Config], object]] = (), files: Fingerprints | None = None
) -> Setup:
    parts: dict[str, Any] = {}

    def noting(name: str, make: Callable[[Config], object]) -> Callable[[Config], None]:
        return lambda config: parts.update({name: make(config)})

    own = [
        noting("token", shared_token),
        noting("tls", _server_tls),
        noting("driver", _driver),
        noting("telemetry", make_telemetry),
    ]
    return Setup(load_config(path, [*own, *checks], files), **parts)


def _driver(config: Config) -> Driver:
    return make_driver(config, config.rules)


def _server_tls(config: Config) -> ssl.SSLContext | None:
    keys, source = config.keys.tls, config.source
    if keys.ca_file:
        tls_context(source.existing(keys.ca_file, "tls", "ca_file"))
    if not keys.certificate_file:
        return None
    chain = source.existing(keys.certificate_file, "tls", "certificate_file")
    key = source.existing(keys.key_file, "tls", "key_file") if keys.key_file else None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(chain, key, password="")
    except OSError as error:
        is_unfit = isinstance(error, ssl.SSLError)
        cause = (
            "give a certificate and its own key, as PEM without a password" if is_unfit else reason_of(error)
        )
        raise source.error(cause, "tls") from None
    return context


class Reloader:
    """``files`` are those that the last attempt read, so that mending any of them brings another.

    ``follow`` gives the running driver the devices of a new one, or raises ``InputError``.
    """

    def __init__(
        self,
        config: Config,
        files: Fingerprints,
        apply: Callable[[Setup], None],
        follow: Callable[[Driver], None] | None = None,
    ) -> None:
        self.error: str | None = None
        self._config, self._files, self._apply, self._follow = config, files, apply, follow
        self._one_at_a_time = asyncio.Lock()

    async def reload(self) -> str | None:
        """A bad file changes nothing, and its errors are returned."""
        async with self._one_at_a_time:
            files: Fingerprints = {}
            try:
                setup = await asyncio.to_thread(
                    load_setup, self._config.source.path, [self._fixed_keys], files
                )
                self._follow_devices(setup)
            # Whatever a file or a driver's check does wrong, the running config stays.
            except Exception as error:
                self.error = str(error) if isinstance(error, InputError) else f"unexpected: {describe(error)}"
                for line in self.error.splitlines():
                    logger.error("kept the running config: %s", line)
            else:
                self._config, self.error = setup.config, None
                self._apply(setup)
                await asyncio.to_thread(remember_access, setup.config)
                logger.info("reloaded %s", self._config.source.path)
            self._files = files
            return self.error

    async def watch(self) -> None:
        """A change counts once it has stood for a whole look, so that a file in mid-write is not taken."""
        before = self._files
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            if self._config.keys.reload_on_change and not self._one_at_a_time.locked():
                loaded = self._files
                now = await asyncio.to_thread(_fingerprints, loaded)
                if now == before != loaded and loaded is self._files:
                    await self.reload()
                before = now

    def _follow_devices(self, setup: Setup) -> None:
        try:
            if self._follow:
                self._follow(setup.driver)
        except InputError as error:
            raise setup.config.source.error(str(error), "driver", "devices") from None

    def _fixed_keys(self, new: Config) -> None:
        old = self._config
        has_devices = self._follow and issubclass(driver_class(old.driver.type), DeviceDriver)
        free = {"devices"} if has_devices else set()
        for key, same in (
            ("listen", new.keys.listen == old.keys.listen),
            ("tls", bool(new.keys.tls.certificate_file) == bool(old.keys.tls.certificate_file)),
            ("state_dir", new.keys.state_dir == old.keys.state_dir),
            ("driver", _without(free, new.driver) == _without(free, old.driver)),
        ):
            if not same:
                raise new.source.error("this changes only with a restart", key)


def _without(keys: set[str], options: DriverOptions) -> dict[str, object]:
    return {key: value for key, value in options if key not in keys}


def _fingerprints(files: Fingerprints) -> Fingerprints:
    return {path: fingerprint(path) for path in files}
