"""The processor packages' energy, from RAPL."""

from __future__ import annotations

import statistics
import time
from pathlib import Path
from typing import Callable, NamedTuple

from workers.agent.faults import Fault, Lacking
from workers.agent.kernel_files import read_number, read_optional

# Two wrap-arounds between readings would go unseen. At 100 W one takes over ten minutes.
SAMPLE_SECONDS = 5
IDLE_SLICES, SLICE_SECONDS = 10, 0.1
# No package draws this much. A counter that implies more has been reset, and has not wrapped around.
_MOST_WATTS = 2000


class IdlePower(NamedTuple):
    watts: float
    standard_error: float


def package_zones(root: Path) -> list[Path]:
    """By name: a zone's index says nothing, and `psys` would count the packages twice."""
    zones = sorted(root.glob("sys/class/powercap/intel-rapl/intel-rapl:*"))
    return [zone for zone in zones if read_optional(zone / "name").startswith("package-")]


class _Package:
    """One package's counter. Raises `Fault` as soon as a reading makes no sense."""

    def __init__(self, zone: Path) -> None:
        self.zone, self.microjoules = zone, 0
        self._range = read_number(zone / "max_energy_range_uj")
        if self._range <= 0:
            raise Fault(f"{zone}/max_energy_range_uj holds {self._range}")
        self._reading, self._read_at = self._read(), time.monotonic()

    def sample(self) -> None:
        reading, now = self._read(), time.monotonic()
        used = reading - self._reading + (self._range if reading < self._reading else 0)
        if used / 1e6 > _MOST_WATTS * max(now - self._read_at, 1):
            raise Fault(f"{self.zone}/energy_uj jumped from {self._reading} to {reading}")
        self.microjoules += used
        self._reading, self._read_at = reading, now

    def _read(self) -> int:
        reading = read_number(self.zone / "energy_uj")
        if not 0 <= reading <= self._range:
            raise Fault(f"{self.zone}/energy_uj holds {reading}, which is outside its range of {self._range}")
        return reading


class EnergyMeter:
    """Counts from its making. Call `sample` at least every `SAMPLE_SECONDS`."""

    def __init__(self, zones: list[Path]) -> None:
        self._packages: list[_Package] = []
        self._fault = "" if zones else "there is no RAPL"
        try:
            self._packages = list(map(_Package, zones))
        except Fault as fault:
            self._fault = str(fault)
        self._began = self.sampled = time.monotonic()

    def sample(self) -> None:
        try:
            for package in self._packages:
                package.sample()
        except Fault as fault:
            self._fault = self._fault or str(fault)
        self.sampled = time.monotonic()

    @property
    def seconds(self) -> float:
        return self.sampled - self._began

    @property
    def unknown_because(self) -> str:
        """Empty if the energy is known. In some virtual machines the counters exist and stand still."""
        still = (f"{package.zone}/energy_uj stands still" for package in self._packages if not package.microjoules)
        return self._fault or next(still, "")

    @property
    def joules(self) -> float | None:
        return None if self.unknown_because else sum(package.microjoules for package in self._packages) / 1e6


def probe_energy(root: Path) -> str:
    """Describe the counters, or raise `Lacking` if there are some and they cannot be trusted."""
    zones = package_zones(root)
    if not zones:
        return "there is no RAPL, so it will be left blank"
    meter = EnergyMeter(zones)
    time.sleep(SLICE_SECONDS)
    meter.sample()
    if meter.unknown_because:
        remedy = "To measure energy, run the agent as root on a real machine whose firmware has RAPL switched on."
        raise Lacking(f"{meter.unknown_because}, so it will be left blank", remedy)
    return f"RAPL, {', '.join(read_optional(zone / 'name') for zone in zones)}"


def idle_power(zones: list[Path], wait: Callable[[float], object]) -> IdlePower | None:
    """Measured in slices, whose differences show how well it is known. `wait` may return early."""
    if not zones:
        return None
    meter, slices = EnergyMeter(zones), []
    for _ in range(IDLE_SLICES):
        joules, seconds = meter.joules or 0.0, meter.seconds
        while meter.seconds < seconds + SLICE_SECONDS:
            wait(seconds + SLICE_SECONDS - meter.seconds)
            meter.sample()
        slices.append(((meter.joules or 0.0) - joules) / (meter.seconds - seconds))
    if meter.joules is None:
        return None
    return IdlePower(meter.joules / meter.seconds, statistics.stdev(slices) / IDLE_SLICES**0.5)
