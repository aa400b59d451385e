"""Memory bandwidth, through resctrl's MBA."""

from __future__ import annotations

from typing import Any, Mapping, Sequence

from workers.agent.faults import Lacking
from workers.agent.kernel_files import mismatch, read_number, read_optional
from workers.agent.knobs.base import Knob
from workers.agent.knobs.resctrl import Resctrl


class MbaKnob(Knob):
    """Values are the schemata's own: percent on Intel, MiB/s under mba_MBps, eighths of a GB/s on AMD."""

    def __init__(self, resctrl: Resctrl, unit: float) -> None:
        super().__init__(resctrl.cores)
        self._resctrl, self._unit = resctrl, unit

    def probe(self, levels: Sequence[float]) -> str:
        resctrl = self._resctrl
        resctrl.require_mounted()
        if not (resctrl.info / "MB").is_dir():
            raise Lacking("this CPU has no MBA (Xeon E5 v3 and v4 have none)", 'Use a knob of kind = "memguard".')
        self._step = max(read_number(resctrl.info / "MB/bandwidth_gran"), 1)
        lowest = read_number(resctrl.info / "MB/min_bandwidth")
        # The default group is unthrottled unless someone changed it, so it shows the top of the scale.
        highest = max([100, *map(int, resctrl.read_schemata(resctrl.root, "MB").values())])
        if "mba_MBps" in read_optional(resctrl.hardware.root / "proc/mounts"):
            self._step, lowest = 1, 1
        for level in levels:
            if not lowest <= self._value(level) <= highest:
                remedy = f"Keep level x `unit` from {lowest} to {highest}."
                raise Lacking(f"MBA cannot be set to {self._value(level)}", remedy)
        resctrl.require_room()
        return f"MBA, {lowest} to {highest} in steps of {self._step}"

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        rounded = [f"{level:g}" for level in levels if self._value(level) % self._step]
        detail = f"MBA rounds levels {', '.join(rounded)} up; each run's record has the applied value"
        return [(detail, f"Make level x `unit` a multiple of {self._step}.")] if rounded else []

    def prepare(self) -> None:
        self._resctrl.prepare()

    def apply(self, levels: Mapping[int, float]) -> None:
        resctrl = self._resctrl
        for core, level in levels.items():
            value = self._value(level)
            if self.written.get(core) != value:
                resctrl.write_schemata(resctrl.groups[core], ["MB"], resctrl.domains[core], str(value))
                self.written[core] = value

    def read_back(self) -> dict[int, dict[str, Any]]:
        resctrl = self._resctrl
        resctrl.require_membership()
        applied = {}
        for core, value in self.written.items():
            found = int(resctrl.read_schemata(resctrl.groups[core], "MB").get(resctrl.domains[core], "0"))
            if not value <= found < value + self._step:
                raise mismatch(resctrl.groups[core] / "schemata", f"MB {value}", found)
            applied[core] = {"level": found / self._unit, "mba": found}
        return applied

    def _value(self, level: float) -> int:
        return round(level * self._unit)
