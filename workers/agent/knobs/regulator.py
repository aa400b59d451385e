"""Memory bandwidth, through the regulator of genprof's own kernel module."""

from __future__ import annotations

from contextlib import closing
from typing import Any, Mapping, Sequence

from workers.agent.counters import Counter
from workers.agent.events import Event, parse_event
from workers.agent.faults import Fault, Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel.device import MAX_BUDGET, MAX_CORES, Device, open_device
from workers.agent.kernel.presence import require_module
from workers.agent.knobs.base import Knob

USUAL_EVENT = "llc_misses"
USUAL_PERIOD = 0.001
EVENT_BYTES = 64


class RegulatorKnob(Knob):
    """A level is `unit` MB/s, where a MB is 2^20 bytes and each event stands for a cache line, as in MemGuard."""

    device: Device

    def __init__(self, hardware: Hardware, cores: Sequence[int], journal: Journal, table: dict[str, Any]) -> None:
        super().__init__(cores)
        self._hardware, self._journal, self._unit = hardware, journal, table["unit"]
        self._event: str = table.get("event") or USUAL_EVENT
        self._period: float = table.get("period") or USUAL_PERIOD

    def probe(self, levels: Sequence[float]) -> str:
        if self.events(min(levels)) < 1:
            detail = f"{min(levels) * self._unit:g} MB/s is less than one event in a period of {self._period:g} s"
            raise Lacking(detail, "Start the axis higher, or raise the knob's `period`.")
        if self.events(max(levels)) > MAX_BUDGET:
            raise Lacking(f"the regulator cannot count {max(levels) * self._unit:g} MB/s", "Lower the knob's `unit`.")
        if len(self.cores) > MAX_CORES:
            raise Lacking(f"the regulator takes at most {MAX_CORES} CPUs", "Lower tasksets.cores.")
        event = self._parsed_event()
        if "k" in event.modes:
            raise Lacking("the regulator counts in user mode only", f"Remove the k from the event {self._event!r}.")
        module = require_module(self._hardware.root)
        with closing(Counter(event._replace(modes="u"), cpu=self.cores[0])):
            return f"{module}, {self._unit:g} MB/s a level, counting {self._event} every {self._period * 1e3:g} ms"

    def prepare(self) -> None:
        self.device = open_device(self._journal)
        self.device.regulate(self._parsed_event(), self.cores, self._period)

    def apply(self, levels: Mapping[int, float]) -> None:
        events = {core: self.events(level) for core, level in levels.items()}
        if events != self.written:
            self.device.set_budgets(events)
            self.written = events

    def read_back(self) -> dict[int, dict[str, Any]]:
        if faults := self.device.faults():
            raise Fault(f"the regulator has failed: {'; '.join(faults)}")
        applied = {}
        for core, usage in self.device.usage().items():
            if usage.budget != self.written[core]:
                raise Fault(f"CPU {core} was given a budget of {self.written[core]} events, but has {usage.budget}")
            megabytes = usage.budget * EVENT_BYTES / self._period / 2**20
            applied[core] = {"level": megabytes / self._unit, "megabytes_per_second": megabytes, "events": usage.budget}
        return applied

    def held_seconds(self) -> dict[int, float]:
        """How long each core has been held since `prepare`."""
        return {core: usage.held_ns / 1e9 for core, usage in self.device.usage().items()}

    def events(self, level: float) -> int:
        """A level's budget for one period."""
        return round(level * self._unit * 2**20 * self._period / EVENT_BYTES)

    def _parsed_event(self) -> Event:
        return parse_event(self._event, core_pmu=self._hardware.core_pmu(self.cores[0]))
