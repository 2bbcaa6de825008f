"""From the config's windows and exceptions, and the envelope files that they name, to a schedule."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from mmcfs_daemon.config.keys import Keys
from mmcfs_daemon.config.pinned_plans import read_pinned_plan
from mmcfs_daemon.config.sections import PromisedTraffic, WindowSection
from mmcfs_daemon.config.source import Faults
from mmcfs_daemon.control.rules import PlannedWork
from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.envelopes import EnvelopeFile, read_envelope_file
from mmcfs_daemon.network.envelope import ALLOWANCE, Envelope, alpha_within
from mmcfs_daemon.network.patterns import check_names, links_named
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Plan, envelope_of
from mmcfs_daemon.plans.promise import TERMS, promise_with
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.proofs.groups import Groups

# Stands in for an envelope that is not read, so that everything else can still be checked.
ANY_ENVELOPE = Envelope(1e-3)
_LEARN_IT = "; make it with: mmcfs learn CONFIG --window NAME -o FILE"
_NO_GROUPS = (
    "only members of groups follow the load, and the topology has no group with one to spare; "
    "name each member's group in a lag column"
)


class ScheduleReader:
    """Without a topology, no file is read. ``files`` and ``learned`` are by window or exception."""

    def __init__(self, read: Keys, topology: Topology | None, faults: Faults) -> None:
        self._source, self._keys, self._topology, self._faults = read.source, read.keys, topology, faults
        self._by_path: dict[Path, EnvelopeFile] = {}
        self._names: set[str] = set()
        self.files: dict[str, Path] = {}
        self.learned: dict[str, datetime] = {}
        self.work: list[PlannedWork] = []
        # By the window's place in the schedule.
        self.plans: dict[int, Plan] = {}

    def schedule(self) -> Schedule:
        keys, windows, overrides = self._keys, [], []
        for index, window in enumerate(keys.schedule):
            windows.append(self._window(window, index))
            self._name(windows[-1].name, window, "schedule", index)
        for index, exception in enumerate(keys.exceptions):
            envelope = self._envelope(exception, "exceptions", index)
            try:
                override = exception.override(keys.timezone, envelope)
                self._name(override.name, exception, "exceptions", index)
                if exception.alpha or exception.envelope or not exception.out_of_service:
                    overrides.append(override)
                if exception.out_of_service and self._topology is not None:
                    check_names(self._topology, exception.out_of_service)
                    links = links_named(self._topology, exception.out_of_service)
                    self.work.append(PlannedWork(override.name, override.start, override.end, links))
            except InputError as error:
                self._faults.errors.append(self._source.error(error.cause, "exceptions", index))
        return Schedule(tuple(windows), keys.timezone, tuple(overrides), **self._terms())

    def _window(self, section: WindowSection, index: int) -> Window:
        if section.plan and self._topology is not None:
            with self._faults.noting():
                path = self._source.existing(section.plan, "schedule", index, "plan")
                self.plans[index] = read_pinned_plan(path, self._topology)
        plan = self.plans.get(index)
        if section.follow:
            envelope = Envelope(ALLOWANCE)
            if self._topology is not None and not Groups(self._topology).with_spares:
                self._faults.errors.append(self._source.error(_NO_GROUPS, "schedule", index, "follow"))
        elif section.alpha or section.envelope:
            envelope = self._envelope(section, "schedule", index)
        else:
            envelope = replace(envelope_of(plan), alpha=plan.alpha) if plan else ANY_ENVELOPE
        return replace(section.window(envelope), only=plan.order if plan else None)

    def _name(self, name: str, section: PromisedTraffic, key: str, index: int) -> None:
        if name in self._names:
            cause = f"two windows are named {quoted(name)}; give each its own name"
            self._faults.errors.append(self._source.error(cause, key, index))
        self._names.add(name)
        if section.envelope:
            path = self.files[name] = self._source.beside(section.envelope)
            if path in self._by_path and (learned := self._by_path[path].learned):
                self.learned[name] = learned

    def _envelope(self, section: PromisedTraffic, key: str, index: int) -> Envelope:
        if section.envelope is None:
            return Envelope(section.alpha or 1.0)
        if self._topology is not None:
            with self._faults.noting():
                path = self._source.existing(section.envelope, key, index, "envelope", remedy=_LEARN_IT)
                if path not in self._by_path:
                    rates, learned = read_envelope_file(path, self._topology)
                    # It promises this alpha anyway, and so whatever reports an alpha stays true.
                    envelope = replace(rates, alpha=alpha_within(self._topology, rates))
                    self._by_path[path] = EnvelopeFile(envelope, learned)
                return self._by_path[path].envelope
        return ANY_ENVELOPE

    def _terms(self) -> dict[str, Any]:
        try:
            promise = promise_with(ANY_ENVELOPE, self._keys.planning)
        except SettingError as error:
            self._faults.errors.append(self._source.error(error.cause, "planning", error.key))
            return {}
        return {name: getattr(promise, name) for name in TERMS}
