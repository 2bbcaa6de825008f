"""From the config's text to typed keys. A part that is at fault is noted, and the rest is still typed."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mmcfs_daemon.config.daemon_keys import DRY_RUN, DriverOptions
from mmcfs_daemon.config.sections import ConfigFile
from mmcfs_daemon.config.source import ConfigSource, Faults, Fingerprints, fingerprint
from mmcfs_daemon.errors import FilePath, InputError, located, unknown
from mmcfs_daemon.formats.text.files import read_text
from mmcfs_daemon.formats.text.schema import Fault, faults_of
from mmcfs_daemon.formats.text.yaml_text import read_yaml

_IN_PLACE_OF_REQUIRED = {"topology": "", "schedule": []}
TOKEN_VARIABLE = "MMCFS_TOKEN"


@dataclass(frozen=True)
class Keys:
    source: ConfigSource
    keys: ConfigFile
    driver: DriverOptions

    @property
    def state_dir(self) -> Path:
        return self.source.beside(self.keys.state_dir)

    @property
    def data_files(self) -> list[Path]:
        """Those that a replay reads, beside the config itself."""
        keys = self.keys
        named = (
            keys.topology,
            keys.planning.previous,
            keys.planning.cards,
            keys.simulation.traffic,
            keys.simulation.matrix,
            keys.simulation.loads,
        )
        envelopes = (each.envelope for each in (*keys.schedule, *keys.exceptions))
        plans = (window.plan for window in keys.schedule)
        return [self.source.beside(name) for name in (*named, *envelopes, *plans) if name]


def read_keys(path: FilePath, faults: Faults, files: Fingerprints | None = None) -> Keys:
    if files is not None:
        files[Path(path)] = fingerprint(Path(path))
    return typed_keys(read_source(path, files), faults)


def read_source(path: FilePath, files: Fingerprints | None = None) -> ConfigSource:
    with located(path):
        document = read_yaml(read_text(path))
        if not isinstance(document.content, dict):
            raise InputError("expected keys with values", line=document.line())
    return ConfigSource(Path(path), document, files)


def typed_keys(source: ConfigSource, faults: Faults, only: Collection[str] | None = None) -> Keys:
    document, path = source.document, source.path
    content = dict(document.content)
    if only is None:
        faults.errors += [InputError(repeat.cause, path, repeat.line) for repeat in document.repeats]
    else:
        content = _IN_PLACE_OF_REQUIRED | {key: content[key] for key in only if key in content}
    try:
        keys = ConfigFile.model_validate(content)
    except ValidationError as failure:
        for fault in faults_of(failure):
            _note(fault, source, faults)
            key, *inner = fault.place
            if key == "planning" and inner:
                content[key] = {name: value for name, value in content[key].items() if name != inner[0]}
            else:
                content.pop(key, None)
        keys = ConfigFile.model_validate(_IN_PLACE_OF_REQUIRED | content)
    return Keys(source, keys, _driver_options(keys.driver, source, faults))


def _note(fault: Fault, source: ConfigSource, faults: Faults) -> None:
    faults.errors.append(InputError(fault.cause, source.path, source.document.line(*fault.place)))
    faults.keys.add(str(fault.place[0]))


def driver_class(name: str) -> Any:
    installed = entry_points(group="mmcfs.drivers")
    if name not in installed.names:
        raise InputError(
            f"{unknown('driver', name, installed.names)} (installed: {', '.join(sorted(installed.names))})"
        )
    try:
        return installed[name].load()
    except ImportError as error:
        raise InputError(f"driver {name} cannot be loaded: {error}") from None


def _driver_options(section: dict[str, Any], source: ConfigSource, faults: Faults) -> DriverOptions:
    try:
        options: DriverOptions = driver_class(str(section.get("type", DRY_RUN))).Options.model_validate(
            section
        )
    except ValidationError as failure:
        for fault in faults_of(failure, within=("driver",)):
            _note(fault, source, faults)
    except InputError as error:
        _note(Fault(("driver", "type"), f"driver.type: {error.cause}"), source, faults)
    else:
        return options
    return DriverOptions()


def read_token(config: Keys) -> str | None:
    """Kept out of ``Config``, so that simulating needs no secret and printing a config shows none."""
    if config.keys.token_file:
        return config.source.secret(config.keys.token_file, "token_file")
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None


def shared_token(config: Keys) -> str | None:
    """For a daemon and its standby, which cannot go by a token that the daemon makes for itself."""
    if (token := read_token(config)) is None and config.keys.standby:
        cause = f"both hosts need the same token; set token_file, or {TOKEN_VARIABLE}"
        raise config.source.error(cause, "standby")
    return token
