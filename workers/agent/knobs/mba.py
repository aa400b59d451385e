"""Memory bandwidth, through resctrl's MBA."""

from __future__ import annotations

from typing import Any, Mapping, Sequence

from workers.agent.faults import Lacking
from workers.agent.kernel_files import mismatch, read_number, read_optional
from workers.agent.knobs.base import Knob
from workers.agent.knobs.resctrl import Resctrl

PERCENT, AMD_SCALE = "percent", "1/8 GB/s"
_AMD_TOP = 2048
# What the default group shows when resctrl is mounted with mba_MBps.
_NO_LIMIT_IN_MEGABYTES = 2**32 - 1


class MbaKnob(Knob):
    """Values are the schemata's own: percent on Intel, and eighths of a GB/s on AMD."""

    def __init__(self, resctrl: Resctrl, unit: float) -> None:
        super().__init__(resctrl.cores)
        self._resctrl, self._unit = resctrl, unit

    def probe(self, levels: Sequence[float]) -> str:
        resctrl = self._resctrl
        resctrl.require_mounted()
        if not (resctrl.info / "MB").is_dir():
            # MemGuard would panic a PREEMPT_RT kernel.
            other = "." if resctrl.hardware.is_preempt_rt() else ', or of kind = "memguard".'
            remedy = f'Use a knob of kind = "regulator" (after `genprof hosts install`){other}'
            raise Lacking("this CPU has no MBA (Xeon E5 v3 and v4 have none)", remedy)
        # The default group is unthrottled unless someone changed it, so it shows the top of the scale.
        highest = max([100, *map(int, resctrl.read_schemata(resctrl.root, "MB").values())])
        self._refuse_software_controller(highest)
        self._scale = AMD_SCALE if resctrl.hardware.is_amd() or highest > 100 else PERCENT
        if self._scale == AMD_SCALE:
            highest = max(highest, _AMD_TOP)
        elif read_optional(resctrl.info / "MB/delay_linear") == "0":
            raise Lacking(
                "the kernel cannot set this CPU's MBA, whose scale is not linear", "Use another kind of knob."
            )
        self._step = max(read_number(resctrl.info / "MB/bandwidth_gran"), 1)
        lowest = max(read_number(resctrl.info / "MB/min_bandwidth"), 1)
        for level in levels:
            if not lowest <= self._value(level) <= highest:
                remedy = f"Keep level x `unit` from {lowest} to {highest}."
                raise Lacking(f"MBA cannot be set to {self._value(level)} (its scale is {self._scale})", remedy)
        resctrl.require_room()
        return f"MBA, {lowest} to {highest} in steps of {self._step}, on a scale of {self._scale}"

    def _refuse_software_controller(self, highest: int) -> None:
        root, options = self._resctrl.root, self._resctrl.mount_options()
        if "mba_MBps" in options or highest == _NO_LIMIT_IN_MEGABYTES:
            kept = "".join(f" -o {option}" for option in options if option.startswith("cdp"))
            raise Lacking(
                "resctrl is mounted with mba_MBps, so a level would mean MiB/s and not percent, and the kernel "
                "would approach it by only one step a second",
                f"Run `umount {root} && mount -t resctrl{kept} resctrl {root}`. That removes every resctrl group.",
            )

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        cautions = []
        rounded = [f"{level:g}" for level in levels if self._value(level) % self._step]
        if rounded:
            detail = f"MBA rounds levels {', '.join(rounded)} up; each run's record has the applied value"
            cautions.append((detail, f"Make level x `unit` a multiple of {self._step}."))
        if self._scale == AMD_SCALE:
            top = max(levels)
            detail = f"AMD's MBA is not in percent: level {top:g} means {self._value(top) / 8:g} GB/s"
            cautions.append((detail, "Choose the levels and the `unit` in eighths of a GB/s."))
        return cautions

    def platform(self) -> dict[str, str]:
        return {} if self._scale == PERCENT else self.fingerprint()

    def fingerprint(self) -> dict[str, str]:
        return {"MBA scale": self._scale}

    def prepare(self) -> None:
        self._resctrl.prepare()
        sharing = [core for core, group in self._resctrl.groups.items() if group == self._resctrl.root]
        if sharing:
            self._resctrl.remember_default(["MB"], sharing)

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
