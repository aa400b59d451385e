"""DNA in the kernel module: handing it the tables and the jobs, and reading what it decided."""

from __future__ import annotations

import errno
from itertools import chain
from typing import Any, Sequence

from workers.agent.faults import Aborted, Fault, Lacking, PassingFault
from workers.agent.kernel.device import MAX_CORES, Refused, open_device
from workers.agent.kernel.presence import require_module
from workers.agent.kernel.tables import PackedTables, Setting
from workers.agent.kernel_files import expect, parse_cpu_list, read_number, read_optional, write
from workers.agent.knobs.base import Knob
from workers.agent.knobs.cache import CacheKnob
from workers.agent.knobs.frequency import KHZ_PER_GHZ
from workers.agent.knobs.regulator import RegulatorKnob
from workers.agent.session import Session

KINDS = ("resctrl", "regulator", "cpufreq")
_FAST_DRIVERS = ("intel_cpufreq", "acpi-cpufreq", "amd-pstate", "cppc_cpufreq")
_FALLBACK = 'set tasksets.controller = "user".'


def probe_kernel_dna(session: Session, cores: Sequence[int]) -> str:
    """Describe the module, or raise `Lacking` if it cannot run the campaign's tasksets on these CPUs."""
    hardware, tasksets = session.hardware, session.workload["tasksets"]
    varied = [axis for axis in session.workload["knobs"] if axis in (*tasksets["totals"], tasksets["frequency_axis"])]
    kinds = {axis: session.workload["knobs"][axis]["kind"] for axis in varied}
    for axis, kind in kinds.items():
        if kind not in KINDS:
            remedy = f"Give the axis a knob of one of the kinds {', '.join(KINDS)}, or {_FALLBACK}"
            raise Lacking(f"the kernel module cannot set axis {axis!r}, whose knob is of kind {kind!r}", remedy)
    if len(cores) > MAX_CORES:
        raise Lacking(f"the kernel module takes at most {MAX_CORES} CPUs", f"Lower tasksets.cores, or {_FALLBACK}")
    described = require_module(hardware.root)
    other_cores = f"Choose others as the host's `taskset_cores`, or {_FALLBACK}"
    if "resctrl" in kinds.values() and len({hardware.cache_domain(core) for core in cores}) > 1:
        raise Lacking("the kernel module divides one cache, and the tasks' CPUs do not share one", other_cores)
    for core in cores if "cpufreq" in kinds.values() else ():
        policy = hardware.cpus / f"cpu{core}/cpufreq"
        driver = read_optional(policy / "scaling_driver")
        if driver in ("intel_pstate", "amd-pstate-epp"):
            status = hardware.cpus / ("intel_pstate" if driver == "intel_pstate" else "amd_pstate") / "status"
            detail = f"{driver} is in active mode, in which it takes no frequency from the kernel module"
            raise Lacking(detail, f"Run `echo passive > {status}`, or {_FALLBACK}")
        if driver not in _FAST_DRIVERS:
            detail = f"the cpufreq driver {driver!r} cannot change the frequency from inside the scheduler"
            raise Lacking(detail, f"Give the operating system control of P-states in the firmware, or {_FALLBACK}")
        if len(set(parse_cpu_list(read_optional(policy / "related_cpus"))) & set(cores)) > 1:
            raise Lacking("the kernel module needs a frequency for each CPU, and some of these share one", other_cores)
    return f"{described}, which decides at each context switch"


class KernelDna:
    """Takes control of the knobs, which must have been probed, and starts with every core idle.

    The knobs make the groups and set the axes that never change. The module sets the others from then on, until
    `close`, the journal's undo or the end of this process.
    """

    def __init__(
        self, session: Session, tables: dict[str, Any], knobs: dict[str, Knob], cores: list[int], tasks: int
    ) -> None:
        probe_kernel_dna(session, cores)
        self._session, self._knobs, self._cores = session, knobs, cores
        used = {tables["idle_context"], *chain.from_iterable(tables["choices"])}
        levels = {axis: [context[tables["axes"].index(axis)] for context in tables["contexts"]] for axis in knobs}
        self._varied = {axis for axis in knobs if len({levels[axis][context] for context in used}) > 1}
        # The regulator comes last, so that the journal closes the device before it takes the groups away.
        for axis, knob in sorted(knobs.items(), key=lambda item: isinstance(item[1], RegulatorKnob)):
            knob.prepare()
            knob.apply(dict.fromkeys(cores, min(levels[axis][context] for context in used)))
            knob.read_back()
        regulators = [knob.device for knob in knobs.values() if isinstance(knob, RegulatorKnob)]
        self._device = regulators[0] if regulators else open_device(session.journal)
        settings = self._settings(levels, len(tables["contexts"]))
        self._allow_frequency(max(settings[context].kilohertz for context in used))
        caches = [(knob.ways, knob.fewest) for knob in knobs.values() if isinstance(knob, CacheKnob)]
        progress = session.event(session.workload["events"][0])
        packed = PackedTables(tables, settings, progress.unit, *(caches[0] if caches else (0, 0)))
        self._programs = packed.programs
        self._rows: list[list[int]] = []
        self._device.start_dna(packed, progress, cores, tasks)

    def add_job(self, task: int, benchmark: str, pid: int, ready: float) -> None:
        """Follow this process, its threads and its children as the task's job, from `ready` on `time.monotonic`.

        Call it once the task's last job has ended, and before this one is let go. Progress counts from its exec.
        """
        try:
            self._device.add_job(task, self._programs[benchmark], pid, ready)
        except Refused as refusal:
            # Whoever collects a job that has already died reports it.
            if refusal.number != errno.ESRCH:
                raise

    def drain(self) -> None:
        """Make room in the module's log, which holds 65,536 decisions. Once a second is plenty."""
        self._rows += self._device.read_log()

    def decisions(self, origin: float) -> list[list[Any]]:
        """A row for each decision so far.

        It has the time since `origin`, the seconds to decide, the seconds to apply (None if nothing changed), the
        seconds since the context switch (None if there was none), and each core's task, phase and context.
        """
        self.drain()
        return [
            [row[0] / 1e9 - origin, *(None if span < 0 else span / 1e9 for span in row[1:4]), *row[4:]]
            for row in self._rows
        ]

    def held_seconds(self) -> dict[int, float]:
        """How long the regulator has held each CPU. Empty if there is no regulator."""
        return {cpu: usage.held_ns / 1e9 for cpu, usage in self._device.usage().items()}

    def require_unchanged(self) -> None:
        """Raise `PassingFault` unless every decision took effect and was logged. Call it before `close`."""
        if faults := self._device.faults():
            raise PassingFault(f"the kernel module could not apply its decisions: {'; '.join(faults)}")
        try:
            for axis, knob in self._knobs.items():
                # resctrl goes on showing the masks that it wrote itself, and the groups must still be there.
                if axis not in self._varied or isinstance(knob, CacheKnob):
                    knob.read_back()
        except Aborted:
            raise
        except Fault as fault:
            raise PassingFault(f"a setting differs from what the controller set: {fault}") from None

    def close(self) -> None:
        self._device.close()

    def _settings(self, levels: dict[str, list[float]], count: int) -> list[Setting]:
        budgets = ways = kilohertz = [0] * count
        for axis in self._varied:
            knob, table = self._knobs[axis], self._session.workload["knobs"][axis]
            if isinstance(knob, RegulatorKnob):
                budgets = [knob.events(level) for level in levels[axis]]
            elif isinstance(knob, CacheKnob):
                ways = [round(level * table["unit"]) for level in levels[axis]]
            elif table["kind"] == "cpufreq":
                kilohertz = [round(level * table["unit"] * KHZ_PER_GHZ) for level in levels[axis]]
            else:
                raise Fault(f"the kernel module cannot set axis {axis!r}, whose knob is of kind {table['kind']!r}")
        return list(map(Setting, budgets, ways, kilohertz))

    def _allow_frequency(self, kilohertz: int) -> None:
        """Without the userspace governor, the knob has lowered the maximum. It has also journaled the old one."""
        for core in self._cores if kilohertz else ():
            limit = self._session.hardware.cpus / f"cpu{core}/cpufreq/scaling_max_freq"
            if read_number(limit) < kilohertz:
                write(limit, kilohertz)
                expect(limit, kilohertz)
