"""CPU frequency, through cpufreq, with turbo off."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Mapping, Sequence

from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import expect, parse_cpu_list, read, read_optional, require_writable, write
from workers.agent.knobs.base import Knob
from workers.agent.knobs.cpufreq.saving import LIMITS, open_limits, save_policies
from workers.agent.knobs.cpufreq.speeds import KHZ_PER_GHZ, require_offered, require_within_global_limits

__all__ = ["KHZ_PER_GHZ", "FrequencyKnob"]


class FrequencyKnob(Knob):
    """Uses the userspace governor where that holds a speed, and otherwise makes minimum and maximum equal."""

    def __init__(self, hardware: Hardware, cores: Sequence[int], journal: Journal, unit: float) -> None:
        super().__init__(cores)
        self._hardware, self._journal, self._unit = hardware, journal, unit
        # Each policy, and the cores whose speed it bears on. It runs at the highest of their levels.
        self._policies: dict[Path, list[int]] = {}

    def probe(self, levels: Sequence[float]) -> str:
        self._policies = {}
        for core in self.cores:
            for policy in dict.fromkeys(map(self._policy_of, [core, *self._hardware.clock_domain(core)])):
                self._policies.setdefault(policy, []).append(core)
        self._userspace = all(map(_userspace_holds_speed, self._policies))
        speeds = [self._kilohertz(level) for level in levels]
        for policy in self._policies:
            for name in ("scaling_governor", *LIMITS):
                read(policy / name)
                require_writable(policy / name)
            require_offered(self._hardware, policy, speeds)
            require_within_global_limits(self._hardware, policy, speeds, self._userspace)
        driver = read_optional(next(iter(self._policies)) / "scaling_driver", "cpufreq")
        coupled = sorted({cpu for core in self.cores for cpu in self._hardware.clock_domain(core)} - set(self.cores))
        also = f"; CPU {', '.join(map(str, coupled))} on the same clock is set too" if coupled else ""
        return f"{driver}, {'userspace governor' if self._userspace else 'minimum = maximum'}{also}"

    def prepare(self) -> None:
        save_policies(self._hardware, list(self._policies), self._journal)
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
                open_limits(policy)
            if self._userspace:
                write(policy / "scaling_setspeed", speed)
            else:
                for name in reversed(LIMITS) if speed > (before or 0) else LIMITS:
                    write(policy / name, speed)
            self.written[policy] = speed

    def read_back(self) -> dict[int, dict[str, Any]]:
        if self._turbo:
            expect(*self._turbo)
        speeds = dict.fromkeys(self.cores, 0)
        for policy, speed in self.written.items():
            expect(policy / "scaling_governor", self._governor)
            for name in ["scaling_setspeed"] if self._userspace else LIMITS:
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


def _userspace_holds_speed(policy: Path) -> bool:
    # With hardware P-states, which this file shows, the governor's speed is only a floor. It still reads back as set.
    if (policy / "energy_performance_preference").exists():
        return False
    governors = read_optional(policy / "scaling_available_governors").split()
    return "userspace" in governors and (policy / "scaling_setspeed").exists()
