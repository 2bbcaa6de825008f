"""Every name that a user's program may depend on, one to a line.

After adding one, record it with ``PYTHONPATH=tests python -m support.interface``. That never removes a line.
"""

import contextlib
import csv
import inspect
import io
import json
import logging
import re
import shutil
import tempfile
import typing
from enum import Enum
from importlib.metadata import distribution
from pathlib import Path

import typer
from pydantic import BaseModel

import mmcfs_daemon
import simulation
from mmcfs_daemon import drivers
from mmcfs_daemon.cli.app import build_app, run_command
from mmcfs_daemon.config.sections import ConfigFile
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.http.routes import application
from simulation.study.cases import StudyFile
from support.bench import LINKS, NIGHT, TELEMETRY, Bench
from support.project import ROOT

RECORD = ROOT / "tests" / "project" / "released.txt"

# Users read these and never make one, so their constructors may change.
_RESULTS = ("Plan", "Detour", "DetourPath", "Verification", "Replay", "simulation.Step")
# The keys under these are users' names or counts, and not ours.
_MAPPINGS = (
    "plans",
    "worst_failures",
    "guard_trips",
    "envelopes_learned",
    "kept_awake",
    "cards_kept_on",
    "out_of_service",
    "leftovers",
    "hours_judged",
)
_JSON_COMMANDS = (
    "info configs/data/metro.csv",
    "plan configs/data/metro.csv --alpha 0.5 -o plan.json",
    "verify configs/data/metro.csv plan.json",
    "plan ring.csv --envelope envelope.csv --routing ecmp --survive",
    "plan ring.csv --alpha 0.9 --routing ecmp --survive",
    "plan ring.csv --alpha 0.1 --routing ecmp -o ecmp.json",
    "verify ring.csv ecmp.json --survive",
    "explain ring.csv ecmp.json",
    "explain configs/data/metro.csv plan.json core-1",
    "simulate trouble.yaml --failures --csv steps.csv",
    "suggest days.yaml",
    "suggest days.yaml --envelopes learned",
)
_TROUBLE = """\
topology: ring.csv
schedule: [{name: night, from: "23:00", to: "06:00", alpha: 0.5}]
simulation: {traffic: traffic.csv}
"""
_STUDY = "{topologies: [ring.csv], configs: [trouble.yaml], alphas: [0.5]}"


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def current():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return {
            *_commands(),
            *_library(),
            *config_keys(),
            *_outputs(),
            *_daemon(NIGHT),
            *_daemon(_learned_window()),
        }


def _commands():
    root = typer.main.get_command(build_app())
    for name, command in [("mmcfs", root), *root.commands.items()]:
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"command {name} argument {place}" for place, _ in enumerate(arguments, 1))
        for each in command.params:
            flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
            yield from (f"command {name} {flag}" for flag in flags)
            yield from (f"command {name} {flag} may be left out" for flag in flags[:1] if not each.required)


def _library():
    for package in (mmcfs_daemon, drivers, simulation):
        for name in package.__all__:
            path, thing = f"{package.__name__}.{name}", getattr(package, name)
            yield f"library {path}"
            if inspect.isclass(thing):
                yield from _members(path, thing)
            elif callable(thing):
                yield from _arguments(path, thing)


def _members(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("mmcfs_daemon", "simulation"))]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    for name in (name for name in names if not name.startswith(("_", "model_"))):
        yield f"library {path}.{name}"
        if inspect.isroutine(member := getattr(kind, name, None)):
            yield from _arguments(f"{path}.{name}", member)
    is_made_by_users = not path.endswith(_RESULTS) and not issubclass(kind, BaseModel | Enum)
    if is_made_by_users and any("__init__" in vars(base) for base in ours):
        yield from _arguments(path, kind)


def _arguments(path, function):
    for place, each in enumerate(inspect.signature(function).parameters.values(), 1):
        yield f"library {path}({each.name})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"library {path}({each.name}) in place {place}"
        if each.default is not each.empty:
            yield f"library {path}({each.name}) may be left out"


def config_keys():
    yield from _keys("config ", ConfigFile)
    yield from _keys("study ", StudyFile)
    for entry in distribution("mmcfs").entry_points.select(group="mmcfs.drivers"):
        yield from _keys(f"config driver[{entry.name}].", entry.load().Options)


def _keys(prefix, model):
    for name, field in model.model_fields.items():
        yield (key := prefix + (field.alias or name))
        if not field.is_required():
            yield f"{key} may be left out"
        for section in _sections(field.annotation):
            yield from _keys(f"{key}.", section)


def _sections(annotation):
    if inspect.isclass(annotation) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _sections(inner)


def _outputs():
    shutil.copytree(ROOT / "configs", "configs")
    Path("ring.csv").write_text("source,target,capacity\na,b,10G\nb,c,10G\nc,d,10G\nd,a,10G\n")
    Path("traffic.csv").write_text(
        "time,a>b\n2026-01-05 23:00,1G\n2026-01-06 01:00,19G\n2026-01-06 03:00,1G\n"
    )
    rates = (f"{one}-{other},{end},1G\n" for one, other in ("ab", "bc", "cd", "da") for end in (one, other))
    Path("envelope.csv").write_text("link,source,rate\n" + "".join(rates))
    Path("trouble.yaml").write_text(_TROUBLE)
    Path("days.yaml").write_text(_TROUBLE.replace("traffic: traffic.csv", "days: 3"))
    Path("study.yaml").write_text(_STUDY)
    for command in _JSON_COMMANDS:
        yield from _json_keys(f"json {command.split()[0]} ", json.loads(_printed(f"{command} --json")))
    _printed("study study.yaml -o study --workers 1")
    for command, table in (("simulate", "steps.csv"), ("study", "study/table.csv")):
        with Path(table).open(encoding="utf-8-sig") as file:
            yield from (f"csv {command} {column}" for column in next(csv.reader(file)))


def _printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert run_command(command.split()) in (0, 1), command
    return output.getvalue()


def _json_keys(prefix, value, keys_are_ours=True):
    for each in value if isinstance(value, list) else ():
        yield from _json_keys(prefix, each)
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield (path := prefix + (key if keys_are_ours else "*"))
        yield from _json_keys(f"{path}.", inner, key not in _MAPPINGS)


def _learned_window():
    Path("links.csv").write_text(LINKS)
    Path("learn.yaml").write_text(f"topology: links.csv\n{NIGHT}simulation: {{traffic: three-days.csv}}\n")
    _printed("traffic links.csv --days 3 --peak-utilization 0.1 -o three-days.csv")
    _printed("learn learn.yaml -o learned.csv")
    return NIGHT.replace("alpha: 0.4", "envelope: learned.csv") + "planning: {routing: ecmp, survive: true}\n"


def _daemon(schedule):
    async def look(daemon):
        return list(metrics_registry(daemon).collect()), daemon.board.desired(), application(daemon)

    with Bench(".", schedule + TELEMETRY) as bench:
        families, desired, app = bench.do(look(bench.start().until("23:05").daemon))
        yield from _json_keys("json status ", bench.status())
    yield from _json_keys("json desired ", json.loads(json.dumps(desired)))
    yield from (f"route {route.method} {route.resource.canonical}" for route in app.router.routes())
    for family in (family for family in families if family.name.startswith("mmcfs_")):
        for sample in family.samples:
            yield f"metric {sample.name} {family.type} by ({', '.join(sample.labels)})"
            for label, value in sample.labels.items():
                if label in ("state", "to", "reason", "call", "case"):
                    yield f"metric {sample.name} with {label}={value}"
    alerts = (ROOT / "deploy" / "prometheus" / "alerts.yml").read_text()
    yield from (f"alert {name}" for name in re.findall(r"alert: (\w+)", alerts))


if __name__ == "__main__":
    logging.disable()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | current())), "utf-8")
