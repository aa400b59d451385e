"""The open host as the verifications see it: probes, brief runs, and the time that is left for them."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

from workers.agent.knobs.regulator import USUAL_EVENT
from workers.hosts.base import Evidence, RunResult, Workload
from workers.hosts.machine.result import run_result
from workers.hosts.machine.settings import KnobSettings
from workers.hosts.machine.verification.comparison import fewest_pairs, first_goes_first

Verdict = Literal["passed", "failed", "undecided"]
Sample = TypeVar("Sample")

QUIETER = "Stop other work on the host, then run `genprof hosts verify`."
_MOST_PAIRS = 45
# Each look at the samples is another chance to be misled, so they are looked at only when they have grown this much.
_GROWTH = 1.5


@dataclass(frozen=True)
class Effort:
    thorough: bool
    # For the whole host.
    seconds: float
    # For one probe.
    probe_seconds: float
    # The chance that one look at a comparison is misled by noise.
    risk: float


SHORT = Effort(thorough=False, seconds=9, probe_seconds=0.02, risk=0.0025)
THOROUGH = Effort(thorough=True, seconds=90, probe_seconds=0.05, risk=0.0002)


@dataclass(frozen=True)
class Probed:
    """What the agent's `probe` returns."""

    applied: dict[str, dict[str, Any]]
    seconds: float
    work: int
    typical: float
    readings: dict[str, list[int]]

    def count(self, event: str) -> float:
        count, enabled, running = self.readings[event]
        return count * enabled / max(running, 1)


class Bench:
    def __init__(
        self,
        call: Callable[..., Any],
        workload: Workload,
        knobs: Mapping[str, KnobSettings],
        events: Mapping[str, str],
        effort: Effort,
    ) -> None:
        self._call, self.workload, self.knobs, self.effort = call, workload, knobs, effort
        self.levels = dict(zip(workload.grid.axes, workload.grid.levels, strict=True))
        self.maximum = dict(zip(workload.grid.axes, workload.grid.maximum, strict=True))
        self.miss_event = events.get("llc_misses", "llc_misses")
        self.fewest_pairs = fewest_pairs(effort.risk)
        # Each benchmark's runs at the grid's maximum, and the warnings of all its runs.
        self.repeats: dict[str, list[RunResult]] = defaultdict(list)
        self.warnings: dict[str, dict[str, None]] = defaultdict(dict)
        self._end = self._end_of_turn = time.monotonic() + effort.seconds

    @cached_property
    def machine(self) -> dict[str, Any]:
        """What the agent's `describe` returns."""
        events = ["cycles", self.miss_event, *filter(None, map(own_event, self.knobs.values()))]
        described: dict[str, Any] = self._call("describe", events=events)
        return described

    def begin_turn(self, share: float) -> None:
        """Give the next verification this share of the time that is left."""
        self._end_of_turn = time.monotonic() + share * (self._end - time.monotonic())

    @property
    def seconds_left(self) -> float:
        return self._end_of_turn - time.monotonic()

    def axis_of(self, kind: str) -> str | None:
        return next((axis for axis, knob in self.knobs.items() if knob.kind == kind), None)

    def extremes(self, axis: str) -> tuple[float, float]:
        return min(self.levels[axis]), max(self.levels[axis])

    def probe(
        self, levels: Mapping[str, float], size: int = 0, events: Sequence[str] = (), warm: int = 0, seconds: float = 0
    ) -> Probed:
        """The other axes are at their maximum. Events that the host cannot count are left out."""
        countable = [event for event in events if event in self.machine["countable"]]
        context, seconds = {**self.maximum, **levels}, max(seconds, self.effort.probe_seconds)
        reply = self._call("probe", context=context, size=size, seconds=seconds, events=countable, warm_passes=warm)
        return Probed(**reply)

    def run(self, benchmark: str, levels: Mapping[str, float], seconds: float) -> RunResult:
        """A run that is cut off after so many seconds has no exit status in its record."""
        context = {**self.maximum, **levels}
        reply = self._call("try briefly", benchmark=benchmark, context=context, seconds=seconds)
        result = run_result(reply, self.workload.counters, context)
        self.repeats[benchmark] += [result] if context == self.maximum else []
        self.warnings[benchmark] |= dict.fromkeys(result.warnings)
        return result

    def in_turns(
        self, axis: str, sample: Callable[[float], Sample], patience: float = 1
    ) -> Iterator[tuple[list[Sample], list[Sample]]]:
        """Sample an axis's lowest and highest level by turns. Yields the samples now and then, and at the end.

        Once there are enough to tell, it goes on only until the share `patience` of the time left is spent.
        """
        lowest, highest = self.extremes(axis)
        samples: dict[float, list[Sample]] = {lowest: [], highest: []}
        next_look, reserve = float(self.fewest_pairs), (1 - patience) * self.seconds_left
        for pairs in range(1, _MOST_PAIRS + 1):
            before = self.seconds_left
            for level in (highest, lowest) if first_goes_first(pairs - 1) else (lowest, highest):
                samples[level].append(sample(level))
            spare = self.seconds_left - (reserve if pairs >= self.fewest_pairs else 0)
            # Stop when less than half the time of another pair is left.
            is_last = spare < (before - self.seconds_left) / 2 or pairs == _MOST_PAIRS
            if is_last or pairs >= next_look:
                yield samples[lowest], samples[highest]
                next_look = pairs * _GROWTH
            if is_last:
                return


def about_axis(axis: str, verdict: Verdict, expected: str, observed: str, remedy: str) -> Evidence:
    """`remedy` is for an axis that has failed."""
    remedy = {"passed": "", "failed": remedy, "undecided": QUIETER}[verdict]
    return Evidence(
        subject=f"axis {axis}", axis=axis, expected=expected, observed=observed, verdict=verdict, remedy=remedy
    )


def untestable(axis: str, reason: str, remedy: str) -> Evidence:
    expected = "a probe that its levels bear on"
    return Evidence(
        subject=f"axis {axis}", axis=axis, expected=expected, observed=reason, verdict="undecided", remedy=remedy
    )


def own_event(knob: KnobSettings) -> str | None:
    """The event that the user has a regulator budget in the place of misses. The regulator counts user mode only."""
    if knob.event is None or knob.event == USUAL_EVENT:
        return None
    return knob.event if knob.event.endswith((":u", "/u")) else f"{knob.event}:u"


def is_whole(run: RunResult) -> bool:
    return run.record["exit_status"] is not None
