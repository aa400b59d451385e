"""The measured runs of a campaign: one Parquet file a run, in `measured/`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from genprof.errors import InputError
from genprof.formats.tables.table import write_table
from genprof.grid import Context
from genprof.profiles import Profile, ProfileSet
from orchestrator.campaign.keys import digest, profiles_digest
from orchestrator.campaign.settings import IMPORTED
from orchestrator.campaign.subjects import Subject
from workers.hosts.base import RunResult, Workload
from workers.hosts.kinds import AnyHostSettings
from workers.hosts.machine.settings import LocalHostSettings, MachineSettings, SshHostSettings

MEASURED = "measured"
SET_ASIDE = "set-aside"


def run_key(subject: Subject, context: Context, run: int) -> str:
    # Imported runs take the place of those that hosts measured before the import was added.
    origin = [IMPORTED] if subject.head_start and context in subject.supply else []
    return f"{subject.series[:12]}-{digest(context, run, *origin, length=16)}"


def host_setup(host: AnyHostSettings, axes: Iterable[str]) -> str:
    """A key for those of a host's settings that decide what its runs mean, and that its platform leaves out."""
    knobs = host.knobs_of(axes) if isinstance(host, MachineSettings) else {}
    directory = host.directory if isinstance(host, SshHostSettings) else None
    if isinstance(host, LocalHostSettings):
        directory = host.directory_as_written
    return digest({axis: knob.apply for axis, knob in knobs.items()}, directory)


class RunStore:
    """Files are named SERIES-RUN-HOST-SETUP.parquet, so that a listing tells what is done and what is out of date.

    Measuring is dear, so no run is ever deleted. Those that the campaign no longer asks for move to `set-aside/`,
    and come back when it asks for them again. `setups` has each host's `host_setup`.
    """

    def __init__(self, folder: Path, workload: Workload, subjects: list[Subject], setups: Mapping[str, str]) -> None:
        self._measured, self._set_aside = folder / MEASURED, folder / SET_ASIDE
        self._measured.mkdir(exist_ok=True)
        self._workload = workload
        self._setups = {_host_tag(host): setup[:8] for host, setup in setups.items()}
        self._series = {subject.series[:12] for subject in subjects}
        spare = [name for name in _listing(self._set_aside) if self._is_current(name) and self._has_known_setup(name)]
        self._spare = {_key_of(name): name for name in spare}
        self._files: dict[str, str] = {}
        self._content_keys: dict[tuple[str, tuple[Context, ...]], str] = {}
        self.outdated = 0
        for name in _listing(self._measured):
            if self._is_current(name) and _key_of(name) not in self._files:
                self._files[_key_of(name)] = name
            else:
                self._move_aside(name)
                self.outdated += 1

    def _is_current(self, name: str) -> bool:
        series, _, host, setup = _parts(name)
        # The runs of a host that has left the campaign stay good.
        return series in self._series and self._setups.get(host, setup) == setup

    @property
    def of_unknown_setup(self) -> int:
        """Runs by hosts that have left the campaign, and that were set up as none of its present hosts is."""
        return sum(not self._has_known_setup(name) for name in self._files.values())

    def _has_known_setup(self, name: str) -> bool:
        return _parts(name)[-1] in self._setups.values()

    def _move_aside(self, name: str) -> None:
        self._set_aside.mkdir(exist_ok=True)
        (self._measured / name).rename(self._set_aside / name)

    def holds(self, key: str) -> bool:
        if key not in self._files and key in self._spare:
            self._files[key] = name = self._spare.pop(key)
            (self._set_aside / name).rename(self._measured / name)
        return key in self._files

    def keep_only(self, keys: set[str]) -> None:
        for key in self._files.keys() - keys:
            self._move_aside(self._files.pop(key))

    def put(self, subject: Subject, context: Context, run: int, host: str, result: RunResult) -> None:
        key, tag = run_key(subject, context, run), _host_tag(host)
        name = f"{key}-{tag}-{self._setups[tag]}.parquet"
        runs = ProfileSet.from_runs(subject.grid.axes, self._workload.counters, [(context, run, result.profile)])
        write_table(
            self._measured / name,
            {subject.benchmark: runs},
            subject.source,
            platform=subject.platform.name,
            host=host,
            record={**result.record, "warnings": result.warnings},
        )
        self._files[key] = name

    def load(self, subject: Subject, contexts: Iterable[Context], most_runs: int | None = None) -> ProfileSet:
        """The stored runs of these contexts, sorted by context and run."""
        runs = (
            (context, run, self._read(self._files[key]))
            for context in sorted(contexts)
            for run in range(subject.runs_of(context))[:most_runs]
            if (key := run_key(subject, context, run)) in self._files
        )
        return ProfileSet.from_runs(self._workload.grid.axes, self._workload.counters, runs)

    def content_key(self, subject: Subject, contexts: list[Context]) -> str:
        """A key for whatever is computed from these contexts' runs. Valid once measuring has ended."""
        chosen = (subject.slug, tuple(contexts))
        if chosen not in self._content_keys:
            self._content_keys[chosen] = profiles_digest(self.load(subject, contexts))
        return self._content_keys[chosen]

    def _read(self, name: str) -> Profile:
        path, columns = self._measured / name, ["time", *self._workload.counters]
        try:
            # Through a file object, so that no part of the path is taken for a URL or a partition.
            with path.open("rb") as file:
                table = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
            time, *counts = (table[column].to_numpy() for column in columns)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"{path}: is damaged ({error}). Delete it and run again to measure it anew.") from None
        return Profile(time, np.column_stack(counts))


def _listing(folder: Path) -> list[str]:
    names = os.listdir(folder) if folder.is_dir() else []
    return sorted(name for name in names if name.endswith(".parquet") and name.count("-") == 3)


def _parts(name: str) -> list[str]:
    return name.removesuffix(".parquet").split("-")


def _key_of(name: str) -> str:
    return name.rsplit("-", 2)[0]


def _host_tag(host: str) -> str:
    return digest(host, length=8)
