"""The processor packages' energy, from RAPL."""

from __future__ import annotations

import time
from pathlib import Path

from workers.agent.faults import Fault
from workers.agent.kernel_files import read, read_optional

# Two wrap-arounds between readings would go unseen. At 100 W one takes over ten minutes.
SAMPLE_SECONDS = 5


def package_zones(root: Path) -> list[Path]:
    """By name: a zone's index says nothing, and `psys` would count the packages twice."""
    zones = sorted(root.glob("sys/class/powercap/intel-rapl/intel-rapl:*"))
    packages = [zone for zone in zones if read_optional(zone / "name").startswith("package-")]
    return packages if all(read_optional(zone / "energy_uj") for zone in packages) else []


class EnergyMeter:
    """Counts from its making. Call `sample` at least every `SAMPLE_SECONDS`."""

    def __init__(self, zones: list[Path]) -> None:
        self._readings = {zone: int(read(zone / "energy_uj")) for zone in zones}
        self._began = self.sampled = time.monotonic()
        self._microjoules, self._broken = 0, False

    def sample(self) -> None:
        try:
            for zone, before in self._readings.items():
                now = self._readings[zone] = int(read(zone / "energy_uj"))
                self._microjoules += now - before + (int(read(zone / "max_energy_range_uj")) if now < before else 0)
        except Fault:
            self._broken = True
        self.sampled = time.monotonic()

    @property
    def seconds(self) -> float:
        return self.sampled - self._began

    @property
    def joules(self) -> float | None:
        """Unknown without RAPL, and with one that stands still, as in some virtual machines."""
        return self._microjoules / 1e6 if self._microjoules and not self._broken else None
