"""Ways of the last-level cache, through resctrl."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Iterator, Mapping, Sequence

from workers.agent.faults import Fault, Lacking
from workers.agent.kernel_files import mismatch, read_number
from workers.agent.knobs.base import Knob
from workers.agent.knobs.eviction import Evictor
from workers.agent.knobs.resctrl import Resctrl


class CacheKnob(Knob):
    """Cores get adjacent ways from the lowest up, away from those that devices share. All else gets the rest."""

    def __init__(self, resctrl: Resctrl, unit: float) -> None:
        super().__init__(resctrl.cores)
        self._resctrl, self._unit = resctrl, unit
        self._evictor = Evictor(resctrl.hardware)
        self._settled: dict[int, int] = {}

    def probe(self, levels: Sequence[float]) -> str:
        resctrl = self._resctrl
        resctrl.require_mounted()
        self._resources = [name for name in ("L3", "L3CODE", "L3DATA") if (resctrl.info / name).is_dir()]
        if not self._resources:
            raise Lacking("resctrl offers no L3 allocation here", "Boot with rdt=l3cat if the CPU has it.")
        info = resctrl.info / self._resources[0]
        self.ways = read_number(info / "cbm_mask", 16).bit_length()
        self.fewest = max(read_number(info / "min_cbm_bits", default=1), 1)
        for level in levels:
            ways = level * self._unit
            if abs(ways - round(ways)) > 1e-6 or not self.fewest <= round(ways) <= self.ways:
                remedy = f"Keep the axis to whole ways from {self.fewest} to {self.ways}."
                raise Lacking(f"this cache cannot give a core {ways:g} of its ways", remedy)
        resctrl.require_no_reserved_ways(self._resources)
        resctrl.require_room()
        return f"resctrl, {self.fewest} to {self.ways} ways"

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        return [
            (f"resctrl group {group.name} is left alone and may share the ways", f"If it is unused: `rmdir {group}`.")
            for group in self._resctrl.foreign_groups()
        ]

    def prepare(self) -> None:
        self._resctrl.prepare()
        self._resctrl.remember_default(self._resources, self.cores)

    def apply(self, levels: Mapping[int, float]) -> None:
        for domain in set(self._resctrl.domains.values()):
            present = self.written.setdefault(domain, {})
            for group, mask in without_overlap(present, self._layout(domain, levels)):
                self._resctrl.write_schemata(group, self._resources, domain, f"{mask:x}")
                present[group] = mask

    def settle(self) -> None:
        for core, group in self._resctrl.groups.items():
            mask = self.written[self._resctrl.domains[core]][group]
            if self._settled.get(core, (1 << self.ways) - 1) & ~mask:
                self._evictor.evict(core)
            self._settled[core] = mask

    def read_back(self) -> dict[int, dict[str, Any]]:
        resctrl = self._resctrl
        resctrl.require_membership()
        for domain, masks in self.written.items():
            for group, mask in masks.items():
                for resource in self._resources:
                    found = int(resctrl.read_schemata(group, resource).get(domain, "0"), 16)
                    if found != mask:
                        raise mismatch(group / "schemata", f"{resource}:{domain}={mask:x}", f"{found:x}")
        return {core: self._describe(core) for core in self.cores}

    def _describe(self, core: int) -> dict[str, Any]:
        resctrl = self._resctrl
        own, domain = resctrl.groups[core], resctrl.domains[core]
        masks = dict(self.written[domain])
        for group in resctrl.foreign_groups():
            masks[group] = int(resctrl.read_schemata(group, self._resources[-1]).get(domain, "0"), 16)
        shared = own == resctrl.root or any(mask & masks[own] for group, mask in masks.items() if group != own)
        return {"level": bin(masks[own]).count("1") / self._unit, "mask": f"{masks[own]:x}", "isolated": not shared}

    def _layout(self, domain: int, levels: Mapping[int, float]) -> dict[Path, int]:
        masks, used = {}, 0
        for core in self.cores:
            if self._resctrl.domains[core] == domain:
                ways = round(levels[core] * self._unit)
                masks[self._resctrl.groups[core]] = ((1 << ways) - 1) << used
                used += ways
        if used > self.ways:
            raise Fault(f"the cores were given {used} ways of a cache that has {self.ways}")
        rest = max(self.ways - used, self.fewest)
        masks.setdefault(self._resctrl.root, ((1 << rest) - 1) << (self.ways - rest))
        return masks


def without_overlap(present: Mapping[Path, int], wanted: Mapping[Path, int]) -> Iterator[tuple[Path, int]]:
    """The changes, ordered so that no group takes ways before their holder has left them.

    Such an order exists, because both layouts keep the groups in the same sequence.
    """
    pending = [group for group, mask in wanted.items() if present.get(group) != mask]

    def is_free(group: Path) -> bool:
        # A group need not wait for ways that the other group will keep and share with it.
        return not any(wanted[group] & present.get(other, 0) & ~wanted[other] for other in pending if other != group)

    while pending:
        group = next(filter(is_free, pending), pending[0])
        pending.remove(group)
        yield group, wanted[group]
