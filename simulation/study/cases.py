"""A study file, and the cases that it describes."""

import glob
import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from mmcfs_daemon.config.file_keys import TopologyFileKeys
from mmcfs_daemon.config.keys import read_keys
from mmcfs_daemon.config.sections import PlanningSection
from mmcfs_daemon.config.source import ConfigSource, Faults, fingerprint
from mmcfs_daemon.errors import FilePath, InputError, located
from mmcfs_daemon.formats.text.files import read_text
from mmcfs_daemon.formats.text.schema import Alpha
from mmcfs_daemon.formats.text.yaml_text import read_yaml
from mmcfs_daemon.formats.topology.options import TopologyOptions


class StudyFile(TopologyFileKeys):
    topologies: list[str] = Field(default_factory=list)
    configs: list[str] = Field(default_factory=list)
    alphas: list[Alpha] = Field(min_length=1)
    options: dict[str, PlanningSection] = Field(default={"default": PlanningSection()}, min_length=1)
    seeds: list[int] = Field(default=[0], min_length=1)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not self.topologies and not self.configs:
            raise InputError("list some topologies, to plan, or some configs, to plan and replay")
        for key in ("seed", "previous"):
            if any(key in option.model_fields_set for option in self.options.values()):
                raise InputError(f"options cannot set {key}" + ("; list seeds" if key == "seed" else ""))
        return self


@dataclass(frozen=True)
class Case:
    """``chosen`` has the planning keys that the option sets. ``content`` is a digest of the files read."""

    network: str
    path: Path
    is_config: bool
    content: str
    reading: TopologyOptions
    option: str
    chosen: dict[str, Any]
    alpha: float
    seed: int
    # The option's own file.
    cards: Path | None = None

    def digest(self) -> str:
        """Of what the result depends on, and so not of any name."""
        reading = asdict(self.reading)
        network = [self.content, self.is_config, reading.pop("directed"), reading.pop("default_capacity")]
        # The others count only where they are set, so that stored cases keep their digest.
        network += [{key: value} for key, value in reading.items() if getattr(self.reading, key)]
        chosen = self.chosen | ({"cards": _content(self.cards, False)} if self.cards else {})
        inputs = json.dumps([*network, chosen, self.alpha, self.seed], sort_keys=True)
        return hashlib.sha256(inputs.encode()).hexdigest()[:32]


def read_cases(path: FilePath) -> list[Case]:
    with located(path):
        source = ConfigSource(Path(path), read_yaml(read_text(path)))
        study = source.document.as_type(StudyFile)
        reading = study.topology_options()
    options = {
        name: {key: getattr(keys, key) for key in keys.model_fields_set}
        for name, keys in study.options.items()
    }
    cards = {
        name: source.existing(keys.cards, "options", name, "cards").absolute()
        for name, keys in study.options.items()
        if keys.cards
    }
    sweep = list(product(options, dict.fromkeys(study.alphas), dict.fromkeys(study.seeds)))
    cases = []
    for key, is_config in (("topologies", False), ("configs", True)):
        for name in dict.fromkeys(_matches(source, key, getattr(study, key))):
            file = source.beside(name).absolute()
            network = name, file, is_config, _content(file, is_config), reading
            cases += [
                Case(*network, option, options[option], alpha, seed, cards.get(option))
                for option, alpha, seed in sweep
            ]
    return cases


def _matches(source: ConfigSource, key: str, patterns: list[str]) -> Iterator[str]:
    for index, pattern in enumerate(patterns):
        # Path.glob takes no absolute pattern.
        names = sorted(glob.glob(pattern, root_dir=source.path.parent))  # noqa: PTH207
        if not names and fingerprint(source.beside(pattern)) is None:
            raise source.error(f"no file matches {source.beside(pattern)}", key, index)
        yield from names or [pattern]


def _content(file: Path, is_config: bool) -> str:
    files = [file]
    if is_config:
        # A config that cannot be read fails as a case, and says why there.
        with (faults := Faults()).noting():
            for each in read_keys(file, faults).data_files:
                files += sorted(each.rglob("*")) if each.is_dir() else [each]
    return hashlib.sha256(b"".join(fingerprint(each) or b"-" for each in files)).hexdigest()
