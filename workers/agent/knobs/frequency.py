"""CPU frequency, through cpufreq, with turbo off."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Mapping, Sequence

from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import expect, parse_cpu_list, read, read_optional, require_writable, write
from workers.agent.knobs.base import Knob

KHZ_PER_GHZ = 1e6
_LIMITS = ("scaling_min_freq", "scaling_max_freq")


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
            require_writable(policy / "scaling_governor")
            self._require_offered(policy, levels)
        first = next(iter(self._policies))
        self._userspace = "userspace" in read(first / "scaling_available_governors").split()
        way = "userspace governor" if self._userspace else "minimum = maximum"
        return f"{read(first / 'scaling_driver')}, {way}"

    def prepare(self) -> None:
        # Switching turbo off lowers the limits that are shown, so these are read before it and restored after it.
        for policy in self._policies:
            names = [*_LIMITS, "scaling_governor"]
            names += ["scaling_setspeed"] if read(policy / "scaling_governor") == "userspace" else []
            original = {name: read(policy / name) for name in names}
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
        related = set(parse_cpu_list(read(folder / "related_cpus"))) & set(self._hardware.online())
        return self._hardware.cpus / f"cpu{min(related, default=cpu)}/cpufreq"

    def _require_offered(self, policy: Path, levels: Sequence[float]) -> None:
        listed = set(map(int, read_optional(policy / "scaling_available_frequencies").split()))
        # In acpi-cpufreq, the entry 1 MHz above the nominal frequency stands for turbo.
        steps = sorted(speed for speed in listed if speed - 1000 not in listed)
        lowest = int(read(policy / "cpuinfo_min_freq"))
        highest = int(read_optional(policy / "base_frequency") or read(policy / "cpuinfo_max_freq"))
        offered = ", ".join(f"{speed / KHZ_PER_GHZ:g}" for speed in steps)
        for speed in map(self._kilohertz, levels):
            if speed not in steps if steps else not lowest <= speed <= highest:
                span = offered or f"{lowest / KHZ_PER_GHZ:g} to {highest / KHZ_PER_GHZ:g}"
                detail = f"this CPU does not run at {speed / KHZ_PER_GHZ:g} GHz with turbo off"
                raise Lacking(detail, f"Keep the axis to {span} GHz.")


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
