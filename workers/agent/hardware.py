"""What kind of machine this is, and where its kernel files are."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Iterable

from workers.agent.kernel_files import parse_cpu_list, read_number, read_optional

PERFORMANCE_PMU, EFFICIENCY_PMU = "cpu_core", "cpu_atom"


class Hardware:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.cpus = root / "sys/devices/system/cpu"

    def online(self) -> list[int]:
        return parse_cpu_list(read_optional(self.cpus / "online"))

    def siblings(self, core: int) -> list[int]:
        """The other hyperthreads of this core."""
        threads = parse_cpu_list(read_optional(self.cpus / f"cpu{core}/topology/thread_siblings_list"))
        return [thread for thread in threads if thread != core]

    def clock_domain(self, core: int) -> list[int]:
        """The CPUs that the hardware runs at one speed, which is the highest that any of them asks for."""
        lists = ["cpufreq/related_cpus", "cpufreq/freqdomain_cpus"]
        pmu = self.core_pmu(core)
        if pmu and pmu.name == EFFICIENCY_PMU:
            lists.append("topology/cluster_cpus_list")
        coupled = {cpu for name in lists for cpu in parse_cpu_list(read_optional(self.cpus / f"cpu{core}" / name))}
        return sorted({core, *self.siblings(core), *coupled.intersection(self.online())})

    def core_pmu(self, core: int) -> Path | None:
        """On a CPU with several kinds of core, the folder of the PMU that counts on this one."""
        pmus = self._core_pmus()
        return next((pmu for pmu, cpus in pmus.items() if core in cpus), None) if len(pmus) > 1 else None

    def usual_core(self, candidates: Iterable[int]) -> int:
        """The last of these CPUs, or on a hybrid Intel the last performance core."""
        fast = [cpu for pmu, cpus in self._core_pmus().items() if pmu.name == PERFORMANCE_PMU for cpu in cpus]
        return max(candidates, key=lambda cpu: (cpu in fast, cpu))

    def _core_pmus(self) -> dict[Path, list[int]]:
        lists = [*self.root.glob("sys/bus/event_source/devices/*/cpus")] or self.root.glob("sys/devices/cpu_*/cpus")
        return {path.parent: parse_cpu_list(read_optional(path)) for path in sorted(lists)}

    def is_amd(self) -> bool:
        vendor = self._cpu_info("vendor_id") or self._cpu_info("model name")
        return "AMD" in vendor or "Hygon" in vendor

    def is_arm(self) -> bool:
        return bool(self._cpu_info("CPU implementer"))

    def is_preempt_rt(self) -> bool:
        versions = f"{os.uname().version} {read_optional(self.root / 'proc/version')}"
        return bool(re.search("PREEMPT[ _]RT", versions)) or read_optional(self.root / "sys/kernel/realtime") == "1"

    def last_cache(self, core: int) -> Path:
        indexes = sorted((self.cpus / f"cpu{core}/cache").glob("index*"), key=lambda i: read_optional(i / "level"))
        return indexes[-1] if indexes else self.cpus / f"cpu{core}/cache/index3"

    def cache_domain(self, core: int) -> int:
        """The number by which resctrl knows this core's last-level cache."""
        package = read_number(self.cpus / f"cpu{core}/topology/physical_package_id", default=0)
        return read_number(self.last_cache(core) / "id", default=package)

    def cache_bytes(self, core: int) -> int:
        return _size_of(self.last_cache(core))

    def inner_cache_bytes(self, core: int) -> int:
        """The size of the largest cache between the core and the last level."""
        inner = set((self.cpus / f"cpu{core}/cache").glob("index*")) - {self.last_cache(core)}
        return max(map(_size_of, inner), default=0)

    def nominal_kilohertz(self) -> int | None:
        """As an Intel CPU's name gives it. Without HWP, as on Haswell, cpufreq shows only the turbo frequency."""
        gigahertz = re.search(r"@ (\d\.\d+)GHz", self._cpu_info("model name"))
        return round(float(gigahertz[1]) * 1e6) if gigahertz else None

    def is_stand_in(self) -> bool:
        """Whether the root is a folder whose sys/ is something other than a mount of the kernel's own files."""
        return (
            self.root != Path("/") and self.root.is_dir() and not os.path.ismount(os.path.realpath(self.root / "sys"))
        )

    def turbo_switch(self) -> tuple[Path, str] | None:
        """The file that switches turbo, and the value that means off."""
        switches = [(self.cpus / "intel_pstate/no_turbo", "1"), (self.cpus / "cpufreq/boost", "0")]
        return next((switch for switch in switches if switch[0].exists()), None)

    def platform(self, core: int) -> dict[str, str]:
        """What must be equal for two hosts' runs to be pooled."""
        cache = self.last_cache(core)
        size, ways = (read_optional(cache / name, "unknown") for name in ("size", "ways_of_associativity"))
        cpu = self._cpu_info("model name") or f"{os.uname().machine} {self._cpu_info('CPU part')}".strip()
        traits = {"cpu": cpu, "cache": f"{size}, {ways} ways"}
        pmu = self.core_pmu(core)
        if pmu and pmu != self.core_pmu(self.usual_core(self.online() or [core])):
            traits["kind of core"] = pmu.name
        return traits

    def fingerprint(self) -> dict[str, str]:
        system = os.uname()
        return {
            "hostname": system.nodename,
            "kernel": f"{system.release} {system.version}",
            "microcode": self._cpu_info("microcode") or "unknown",
            "cpus": str(len(self.online()) or "unknown"),
        }

    def _cpu_info(self, key: str) -> str:
        for line in read_optional(self.root / "proc/cpuinfo").splitlines():
            name, _, value = line.partition(":")
            if name.strip() == key:
                return " ".join(value.split())
        return ""


def _size_of(cache: Path) -> int:
    size = re.fullmatch(r"(\d+)K", read_optional(cache / "size"))
    return 1024 * int(size[1]) if size else 0
