"""From a config file to everything it describes, or to one line on what is wrong with it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmcfs_daemon.config.sections import ConfigFile, PlanningSection
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.formats.files import read_text
from mmcfs_daemon.formats.topology import read_topology
from mmcfs_daemon.formats.yaml_text import Document, read_yaml
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plan_file import previous_sleepers
from mmcfs_daemon.planning.planner import checked_problem
from mmcfs_daemon.planning.settings import SettingError, Settings


@dataclass(frozen=True)
class Source:
    """The file that a config came from, for resolving its paths and blaming its lines."""

    path: Path
    document: Document

    def error(self, cause: str, *keys: str | int) -> InputError:
        named = ".".join(key for key in keys if isinstance(key, str))
        return InputError(f"{named}: {cause}", self.path, self.document.line(*keys))

    def beside(self, name: str) -> Path:
        return self.path.parent / name

    def existing(self, name: str, *keys: str) -> Path:
        path = self.beside(name)
        try:
            path.stat()
        except FileNotFoundError:
            raise self.error(f"no such file: {path}", *keys) from None
        except (OSError, ValueError):
            pass  # The reader names any other cause.
        return path


@dataclass(frozen=True)
class Config:
    source: Source
    keys: ConfigFile
    topology: Topology
    schedule: Schedule
    settings: Settings


def load_config(path: FilePath) -> Config:
    with located(path):
        source = Source(Path(path), read_yaml(read_text(path)))
        keys = source.document.as_type(ConfigFile)
    schedule = Schedule(tuple(section.window() for section in keys.schedule), keys.timezone)
    names = [window.name for window in schedule.windows]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise source.error(
                f"two windows are named {quoted(name)}; give each its own name", "schedule", index
            )
    topology = read_topology(
        source.existing(keys.topology, "topology"),
        directed=keys.directed,
        default_capacity=keys.default_capacity,
    )
    return Config(source, keys, topology, schedule, _settings(source, keys.planning, topology, schedule))


def _settings(source: Source, keys: PlanningSection, topology: Topology, schedule: Schedule) -> Settings:
    """Tried on every window, so that the daemon never accepts what its planner would refuse."""
    resolved: dict[str, Any] = {"keep_awake": tuple(sorted(keys.keep_awake))}
    if keys.previous:
        resolved["previous"] = previous_sleepers(
            source.existing(keys.previous, "planning", "previous"), topology
        )
    try:
        settings = Settings(**dict(keys) | resolved)
        for alpha in schedule.alphas:
            checked_problem(topology, alpha, settings)
    except SettingError as error:
        raise source.error(error.cause, "planning", error.key) from None
    return settings
