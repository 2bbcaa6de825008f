"""A study file, and the cases that it describes."""

import glob
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from mmcfs_daemon.config.keys import read_keys
from mmcfs_daemon.config.sections import PlanningSection
from mmcfs_daemon.config.source import Faults, Source, fingerprint
from mmcfs_daemon.config.values import Capacity
from mmcfs_daemon.errors import FilePath, InputError, located
from mmcfs_daemon.formats.files import read_text
from mmcfs_daemon.formats.schema import Alpha, Section
from mmcfs_daemon.formats.yaml_text import read_yaml


class StudyFile(Section):
    topologies: list[str] = Field(default_factory=list)
    configs: list[str] = Field(default_factory=list)
    alphas: list[Alpha] = Field(min_length=1)
    options: dict[str, PlanningSection] = Field(default={"default": PlanningSection()}, min_length=1)
    seeds: list[int] = Field(default=[0], min_length=1)
    directed: bool | None = None
    default_capacity: Capacity | None = None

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
    """``planning`` has only the keys that the option sets. ``content`` is a digest of every file that it reads."""

    network: str
    path: Path
    is_config: bool
    alpha: float
    option: str
    planning: PlanningSection
    seed: int
    directed: bool | None
    default_capacity: float | None
    content: str

    def digest(self) -> str:
        """Of what the result depends on, and so not of any name."""
        chosen = {key: getattr(self.planning, key) for key in self.planning.model_fields_set}
        inputs = [
            self.content,
            self.is_config,
            self.alpha,
            chosen,
            self.seed,
            self.directed,
            self.default_capacity,
        ]
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]


def read_cases(path: FilePath) -> list[Case]:
    with located(path):
        source = Source(Path(path), read_yaml(read_text(path)))
        study = source.document.as_type(StudyFile)
    cases = []
    for key in ("topologies", "configs"):
        for name, file in dict(_matches(source, key, getattr(study, key))).items():
            is_config, content = key == "configs", _content(file, key == "configs")
            sweep = product(study.options.items(), dict.fromkeys(study.alphas), dict.fromkeys(study.seeds))
            cases += [
                Case(
                    name,
                    file.absolute(),
                    is_config,
                    alpha,
                    *option,
                    seed,
                    study.directed,
                    study.default_capacity,
                    content,
                )
                for option, alpha, seed in sweep
            ]
    return cases


def _matches(source: Source, key: str, patterns: list[str]) -> Iterator[tuple[str, Path]]:
    for index, pattern in enumerate(patterns):
        names = (
            [pattern]
            if fingerprint(source.beside(pattern))
            else sorted(glob.glob(pattern, root_dir=source.path.parent))
        )  # noqa: PTH207
        if not names:
            raise source.error(f"no file matches {source.beside(pattern)}", key, index)
        yield from ((name, source.beside(name)) for name in names)


def _content(file: Path, is_config: bool) -> str:
    files = [file]
    if is_config:
        # A config that cannot be read fails as a case, and says why there.
        with (faults := Faults()).noting():
            for each in read_keys(file, faults).data_files:
                files += sorted(each.rglob("*")) if each.is_dir() else [each]
    return hashlib.sha256(b"".join(fingerprint(each) or b"-" for each in files)).hexdigest()
