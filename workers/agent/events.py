"""From an event's name, as perf spells it, to what `perf_event_open` takes."""

from __future__ import annotations

import difflib
import re
from pathlib import Path
from typing import NamedTuple

from workers.agent.faults import Lacking
from workers.agent.kernel_files import parse_cpu_list, read_number, read_optional

HARDWARE, SOFTWARE, CACHE, RAW = 0, 1, 3, 4
# The upper half of a generic event's config can name the PMU that is to count it.
PMU_SHIFT = 32
# Raw events of AMD Zen: misses of L2, which are the requests to L3, and loads that were filled from memory.
AMD_L2_MISSES, AMD_MEMORY_READS = 0x0964, 0x4843
PMUS = Path("/sys/bus/event_source/devices")

_HARDWARE_NAMES = [
    "cycles cpu-cycles",
    "instructions",
    "cache-references llc_requests",
    "cache-misses llc_misses",
    "branches branch-instructions",
    "branch-misses",
    "bus-cycles",
    "stalled-cycles-frontend",
    "stalled-cycles-backend",
    "ref-cycles",
]
_SOFTWARE_NAMES = [
    "cpu-clock",
    "task-clock",
    "page-faults faults",
    "context-switches cs",
    "cpu-migrations migrations",
    "minor-faults",
    "major-faults",
    "alignment-faults",
    "emulation-faults",
]
_CACHES = ["l1-dcache", "l1-icache", "llc", "dtlb", "itlb", "branch", "node"]
_ACCESSES = [("loads", "load-misses"), ("stores", "store-misses"), ("prefetches", "prefetch-misses")]
_NAMED = {
    **{name: (HARDWARE, config) for config, names in enumerate(_HARDWARE_NAMES) for name in names.split()},
    **{name: (SOFTWARE, config) for config, names in enumerate(_SOFTWARE_NAMES) for name in names.split()},
    **{
        f"{cache}-{name}": (CACHE, level | access << 8 | missed << 16)
        for level, cache in enumerate(_CACHES)
        for access, names in enumerate(_ACCESSES)
        for missed, name in enumerate(names)
    },
}
_FORMS = "Name it as `perf list hw sw cache` does, or as r412e or cpu/event=0x2e,umask=0x41/."


class Event(NamedTuple):
    name: str
    type: int
    configs: tuple[int, int, int]
    # "u", "k" or both; empty for as much as the host allows.
    modes: str

    @property
    def is_clock(self) -> bool:
        return self.type == SOFTWARE and self.configs[0] < 2

    @property
    def unit(self) -> float:
        """The kernel's clocks count nanoseconds, which perf shows as milliseconds."""
        return 1e-6 if self.is_clock else 1.0

    def on_any_pmu(self) -> Event:
        """A generic event with the choice of its PMU left to the kernel."""
        generic = self.type in (HARDWARE, CACHE)
        return self._replace(configs=(self.configs[0] % (1 << PMU_SHIFT), 0, 0)) if generic else self


def parse_event(name: str, pmus: Path = PMUS, core_pmu: Path | None = None) -> Event:
    """`core_pmu` is given on a CPU with several kinds of core, each of which counts only its own PMU's events."""
    core_type = read_number(core_pmu / "type", default=0) if core_pmu else 0
    suffix = re.search(r"(:|(?<=/))([uk]{1,2})$", name)
    body, modes = (name[: suffix.start()], suffix[2]) if suffix else (name, "")
    for spelling in (body.lower(), body.lower().replace("_", "-")):
        if spelling in _NAMED:
            kind, config = _NAMED[spelling]
            return Event(name, kind, (config if kind == SOFTWARE else config | core_type << PMU_SHIFT, 0, 0), modes)
    if re.fullmatch("r[0-9a-fA-F]{1,16}", body):
        return Event(name, core_type or RAW, (int(body[1:], 16), 0, 0), modes)
    described = re.fullmatch(r"(\w+)/([^/]+)/", body)
    if described:
        pmu = pmus / described[1]
        if core_pmu and described[1] in ("cpu", core_pmu.name):
            pmu = core_pmu
        elif core_pmu and (core_pmu.parent / described[1] / "cpus").exists():
            remedy = f"Write it as {core_pmu.name}/{described[2]}/, or choose another `core`."
            raise Lacking(f"{name} belongs to another kind of core than the one that runs the benchmarks", remedy)
        if read_optional(pmu / "type"):
            return Event(name, read_number(pmu / "type"), _encode(name, pmu, described[2]), modes)
    nearest = difflib.get_close_matches(body.lower(), _NAMED, n=1)
    raise Lacking(f"this host has no event {name!r}", f"Did you mean {nearest[0]!r}?" if nearest else _FORMS)


def _encode(name: str, pmu: Path, terms: str) -> tuple[int, int, int]:
    configs = {"config": 0, "config1": 0, "config2": 0}
    spelt_out = ",".join(read_optional(pmu / "events" / term.strip(), term) for term in terms.split(","))
    for term in spelt_out.split(","):
        key, _, text = term.strip().partition("=")
        layout = f"{key}:0-63" if key in configs else read_optional(pmu / "format" / key)
        field, _, spans = layout.partition(":")
        bits = parse_cpu_list(spans)
        value = int(text or "1", 0) if re.fullmatch("|0|[1-9][0-9]*|0x[0-9a-fA-F]+", text) else -1
        if field not in configs or not 0 <= value < 1 << len(bits):
            raise Lacking(f"{term!r} does not fit in event {name!r}", f"The terms are listed in {pmu}/format.")
        configs[field] |= sum((value >> place & 1) << bit for place, bit in enumerate(bits))
    return configs["config"], configs["config1"], configs["config2"]
