"""CPU frequency, through cpufreq, with turbo off."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Mapping, Sequence

from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import expect, parse_cpu_list, read, read_number, read_optional, require_writable, write
from workers.agent.knobs.base import Knob

KHZ_PER_GHZ = 1e6
_LIMITS = ("scaling_min_freq", "scaling_max_freq")
_INTEL_DRIVERS = ("intel_pstate", "intel_cpufreq")
_INTEL_STEP = 100_000


class FrequencyKnob(Knob):
    """Uses the userspace governor where there is one, and otherwise makes minimum and maximum equal."""

    def __init__(self, hardware: Hardware, cores: Sequence[int], journal: Journal, unit: float) -> None:
        super().__init__(cores)
        self._hardware, self._journal, self._unit = hardware, journal, unit
        # Each policy, and the cores whose speed it bears on. It runs at the highest of their levels.
        self._policies: dict[Path, list[int]] = {}

    def probe(self, levels: Sequence[float]) -> str:
        self._policies = {}
        for core in self.cores:
            # A faster hyperthread would speed the whole core up.
            for cpu in [core, *self._hardware.siblings(core)]:
                self._policies.setdefault(self._policy_of(cpu), []).append(core)
        for policy in self._policies:
            for name in ("scaling_governor", *_LIMITS):
                read(policy / name)
                require_writable(policy / name)
            self._require_offered(policy, levels)
            self._require_no_floor(policy, min(levels))
        first = next(iter(self._policies))
        governors = read_optional(first / "scaling_available_governors").split()
        self._userspace = "userspace" in governors and (first / "scaling_setspeed").exists()
        way = "userspace governor" if self._userspace else "minimum = maximum"
        return f"{read_optional(first / 'scaling_driver', 'cpufreq')}, {way}"

    def prepare(self) -> None:
        # Switching turbo off lowers the limits that are shown, so these are read before it and restored after it.
        for policy in self._policies:
            if self._userspace:
                # Under any other governor it reads "<unsupported>", as it does again once that governor is back.
                self._journal.remember_file(policy / "scaling_setspeed")
            original = {name: read(policy / name) for name in (*_LIMITS, "scaling_governor")}
            self._journal.record("cpufreq", str(policy), path=str(policy), original=original)
        self._turbo = self._hardware.turbo_switch()
        if self._turbo and read(self._turbo[0]) != self._turbo[1]:
            self._journal.remember_file(self._turbo[0])
            write(*self._turbo)
        self._governor = "userspace" if self._userspace else "performance"

    def apply(self, levels: Mapping[int, float]) -> None:
        for policy, cores in self._policies.items():
            speed, before = self._kilohertz(max(levels[core] for core in cores)), self.written.get(policy)
            if speed == before:
                continue
            if before is None:
                write(policy / "scaling_governor", self._governor)
                _open_limits(policy)
            if self._userspace:
                write(policy / "scaling_setspeed", speed)
            else:
                for name in reversed(_LIMITS) if speed > (before or 0) else _LIMITS:
                    write(policy / name, speed)
            self.written[policy] = speed

    def read_back(self) -> dict[int, dict[str, Any]]:
        if self._turbo:
            expect(*self._turbo)
        speeds = dict.fromkeys(self.cores, 0)
        for policy, speed in self.written.items():
            expect(policy / "scaling_governor", self._governor)
            for name in ["scaling_setspeed"] if self._userspace else _LIMITS:
                expect(policy / name, speed)
            speeds.update({core: max(speeds[core], speed) for core in self._policies[policy]})
        return {core: {"level": khz / KHZ_PER_GHZ / self._unit, "kilohertz": khz} for core, khz in speeds.items()}

    def _kilohertz(self, level: float) -> int:
        return round(level * self._unit * KHZ_PER_GHZ)

    def _policy_of(self, cpu: int) -> Path:
        folder = self._hardware.cpus / f"cpu{cpu}/cpufreq"
        if not folder.is_dir():
            raise Lacking(
                f"CPU {cpu} has no cpufreq driver",
                "Give the operating system control of P-states in the firmware. A virtual machine has none.",
            )
        related = set(parse_cpu_list(read_optional(folder / "related_cpus"))) & set(self._hardware.online())
        return self._hardware.cpus / f"cpu{min(related, default=cpu)}/cpufreq"

    def _require_offered(self, policy: Path, levels: Sequence[float]) -> None:
        listed = set(map(int, read_optional(policy / "scaling_available_frequencies").split()))
        # In acpi-cpufreq, the entry 1 MHz above the nominal frequency stands for turbo.
        steps = sorted(speed for speed in listed if speed - 1000 not in listed)
        lowest, highest = (read_number(policy / f"cpuinfo_{end}_freq") for end in ("min", "max"))
        if not steps and read_optional(policy / "scaling_driver") in _INTEL_DRIVERS:
            # These drivers accept any value and show it back, but run at a whole P-state.
            nominal = read_number(policy / "base_frequency", default=self._hardware.nominal_kilohertz() or highest)
            steps = [step for step in range(0, min(nominal, highest) + 1, _INTEL_STEP) if step >= lowest]
        offered = ", ".join(f"{speed / KHZ_PER_GHZ:g}" for speed in steps)
        for speed in map(self._kilohertz, levels):
            if speed not in steps if steps else not lowest <= speed <= highest:
                span = offered or f"{lowest / KHZ_PER_GHZ:g} to {highest / KHZ_PER_GHZ:g}"
                detail = f"this CPU does not run at {speed / KHZ_PER_GHZ:g} GHz with turbo off"
                raise Lacking(detail, f"Keep the axis to {span} GHz.")

    def _require_no_floor(self, policy: Path, level: float) -> None:
        """tuned's profiles set this floor, which goes before a policy's own limits."""
        floor = self._hardware.cpus / "intel_pstate/min_perf_pct"
        percent = read_number(floor, default=0)
        if percent * read_number(policy / "cpuinfo_max_freq") / 100 >= self._kilohertz(level) + _INTEL_STEP:
            raise Lacking(
                f"intel_pstate keeps every CPU at {percent} % of its top speed or more",
                f"Stop tuned if it runs, then run `echo 0 > {floor}`.",
            )


def _open_limits(policy: Path) -> None:
    write(policy / "scaling_min_freq", read(policy / "cpuinfo_min_freq"))
    write(policy / "scaling_max_freq", read(policy / "cpuinfo_max_freq"))


def restore_policy(path: str, original: dict[str, str]) -> None:
    policy = Path(path)
    _open_limits(policy)
    for name, value in original.items():
        write(policy / name, value)
    for name, value in original.items():
        expect(policy / name, value)
