"""Deciding each core's context, putting it into effect through the knobs, and logging both."""

from __future__ import annotations

import time
from typing import Any, Sequence

from workers.agent.allocator import IDLE, Allocator
from workers.agent.faults import Aborted, Fault, Lacking, PassingFault
from workers.agent.knobs.base import Knob
from workers.agent.knobs.cache import CacheKnob
from workers.agent.session import Session


class Allocation:
    """Takes control of the knobs, and starts with every core idle.

    `log` has a row a decision: its time, the seconds to decide, the seconds to apply (None if nothing changed), the
    seconds since the context switch (None if there was none), and each core's task, phase and context.
    """

    def __init__(self, allocator: Allocator, knobs: dict[str, Knob], cores: list[int]) -> None:
        self._allocator, self._cores = allocator, cores
        self._knobs = [(allocator.axes.index(axis), knob) for axis, knob in knobs.items()]
        self._contexts: list[int] = []
        self.log: list[list[Any]] = []
        for knob in knobs.values():
            knob.prepare()
        self._apply(self._allocator.decide((IDLE,) * len(cores)))
        for knob in knobs.values():
            knob.read_back()

    def change(self, tasks: Sequence[int], phases: tuple[int, ...], origin: float, switched: float | None) -> None:
        began = time.monotonic()
        contexts = self._allocator.decide(phases)
        decided = time.monotonic()
        applying = None
        if contexts != self._contexts:
            self._apply(contexts)
            applying = time.monotonic() - decided
        late = None if switched is None else began - switched
        self.log.append([began - origin, decided - began, applying, late, *tasks, *phases, *contexts])

    def _apply(self, contexts: list[int]) -> None:
        levels = [self._allocator.contexts[context] for context in contexts]
        for axis, knob in self._knobs:
            knob.apply({core: own[axis] for core, own in zip(self._cores, levels)})
        self._contexts = contexts

    def require_unchanged(self) -> None:
        try:
            for _, knob in self._knobs:
                knob.read_back()
        except Aborted:
            raise
        except Fault as fault:
            raise PassingFault(f"a setting was not what the controller had made it: {fault}") from None


def probe_knob(session: Session, axis: str, knob: Knob) -> bool:
    """Raise `Lacking` unless the knob can serve all the tasks' cores at once, and say whether it is needed."""
    levels, totals = session.workload["levels"][axis], session.workload["tasksets"]["totals"]
    knob.probe(levels)
    if not isinstance(knob, CacheKnob) or len(knob.cores) == 1:
        return True
    unit = session.workload["knobs"][axis]["unit"]
    # Cores that each have the whole cache simply share it.
    if axis not in totals and max(levels) * unit == knob.ways:
        return False
    needed = min(totals.get(axis, float("inf")), max(levels) * len(knob.cores)) * unit
    if needed > knob.ways:
        remedy = f"Name {axis!r} in tasksets.divide, and keep its total to {knob.ways / unit:g}."
        raise Lacking(f"the cores would be given {needed:g} ways of a cache that has {knob.ways}", remedy)
    return True
