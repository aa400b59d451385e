"""The verdicts on hardware knobs, from the answers of a simulated core, since no test machine has working ones."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from genprof.grid import Grid
from tests.workers.machines import PAPER_GRID
from workers.hosts.base import Workload
from workers.hosts.machine.settings import LocalHostSettings
from workers.hosts.machine.verification.bench import SHORT, THOROUGH, Bench
from workers.hosts.machine.verification.whole import verify_host

MEBIBYTE = 2**20
AXES = [f"axis {axis}" for axis in PAPER_GRID]


@dataclass
class SimulatedCore:
    """A Haswell that answers probes. The axes in `idle` change nothing."""

    kind: str = "memguard"
    idle: tuple = ()
    countable: tuple = ("cycles", "llc_misses")
    budgets_hits: bool = False
    counts_l2: bool = False
    top_gigahertz: float = 2.3
    noise: float = 0.03
    # The share of the cache that the core reaches, if a larger working set then misses throughout.
    reach: float | None = None
    lines_a_miss: float = 1
    # The share of a stream that hits, whatever the ways.
    hits: float = 0
    grid: dict = field(default_factory=lambda: PAPER_GRID)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def __call__(self, operation, **arguments):
        if operation == "probe":
            return self._probe(**arguments)
        sizes = {"cache_bytes": 20 * MEBIBYTE, "inner_cache_bytes": MEBIBYTE // 4, "free_bytes": 2**33}
        return sizes | {"ways": 20, "memguard_period": 0, "countable": self.countable, "stand_in": False}

    def _probe(self, context, size, seconds, events, warm_passes):
        real = (
            {"cache": 20}
            | context
            | {axis: {"cache": 20, "bandwidth": 1e6, "frequency": 2.3}[axis] for axis in self.idle}
        )
        gigahertz = min(real["frequency"], self.top_gigahertz)
        missed = max(1 - real["cache"] * MEBIBYTE / size, 0.001) if size else 0
        if self.reach and size > self.reach * real["cache"] * MEBIBYTE:
            missed = 1
        missed *= 1 - self.hits
        fetched = missed * self.lines_a_miss
        each = (3 + 7 * missed) * 1e-9 if size else 1e-4 / gigahertz
        if size:
            each = max(each, (1 if self.budgets_hits else fetched) * 64 / (real["bandwidth"] * 72 * MEBIBYTE))
        each *= self.random.lognormal(sigma=self.noise)
        work, nanoseconds = seconds / each, seconds * 1e9
        counts = {"cycles": gigahertz * nanoseconds, "llc_misses": work * (1 if self.counts_l2 else fetched)}
        applied = {
            "frequency": {"kilohertz": context["frequency"] * 1e6},
            "bandwidth": {"megabytes_per_second": context["bandwidth"] * 72},
        }
        readings = {event: [counts[event], nanoseconds, nanoseconds] for event in events}
        return {"applied": applied, "seconds": seconds, "work": work, "typical": each, "readings": readings}

    def verdicts(self, effort=THOROUGH):
        grid = Grid.parse(self.grid)
        host = LocalHostSettings(name="host", kind="local", knobs={"bandwidth": {"kind": self.kind}})
        workload = Workload(campaign="test", grid=grid, benchmarks=(), counters=(), interval=0.01, seed=0)
        self.rows = {
            row.subject: row for row in verify_host(Bench(self, workload, host.knobs_of(grid.axes), {}, effort))
        }
        return {subject: row.verdict for subject, row in self.rows.items() if subject != "noise"}


@pytest.mark.parametrize("effort", [SHORT, THOROUGH], ids=["short", "thorough"])
@pytest.mark.parametrize("countable", [("cycles", "llc_misses"), ()], ids=["counters", "time alone"])
@pytest.mark.parametrize("kind", ["memguard", "regulator", "mba"])
def test_only_the_idle_axis_fails(kind, countable, effort):
    for idle in [(), *((axis,) for axis in PAPER_GRID)]:
        verdicts = SimulatedCore(kind, idle, countable).verdicts(effort)
        assert [verdicts[f"axis {axis}"] for axis in PAPER_GRID] == [
            "failed" if axis in idle else "passed" for axis in PAPER_GRID
        ]


def test_a_limit_that_throttles_cache_hits_fails_its_axis():
    assert SimulatedCore().verdicts()["axis bandwidth, within the cache"] == "passed"
    core = SimulatedCore(budgets_hits=True)
    assert core.verdicts()["axis bandwidth, within the cache"] == "failed"
    assert core.rows["axis bandwidth, within the cache"].axis == "bandwidth"


def test_a_miss_counter_that_ignores_the_ways_is_named():
    assert SimulatedCore().verdicts()["counter llc_misses"] == "passed"
    verdicts = SimulatedCore(counts_l2=True).verdicts()
    assert (verdicts["axis cache"], verdicts["counter llc_misses"]) == ("passed", "failed")


def test_a_cache_of_which_the_core_reaches_only_a_part_passes():
    verdicts = SimulatedCore(reach=0.3).verdicts()
    assert (verdicts["axis cache"], verdicts["counter llc_misses"]) == ("passed", "passed")


def test_a_budget_that_prefetchers_spend_is_still_followed():
    core = SimulatedCore(lines_a_miss=3)
    assert core.verdicts()["axis bandwidth"] == "passed"
    assert "with prefetches" in core.rows["axis bandwidth"].observed


def test_without_a_cache_axis_the_streams_hits_are_not_taken_for_an_excess():
    grid = {axis: PAPER_GRID[axis] for axis in ("bandwidth", "frequency")}
    assert SimulatedCore(grid=grid, hits=0.15).verdicts()["axis bandwidth"] == "passed"
    assert SimulatedCore(grid=grid, idle=("bandwidth",)).verdicts()["axis bandwidth"] == "failed"


def test_limits_beyond_the_probes_speed_are_not_blamed_on_noise():
    core = SimulatedCore(grid=PAPER_GRID | {"bandwidth": "200,400"})
    assert core.verdicts()["axis bandwidth"] == "undecided"
    assert "starts lower" in core.rows["axis bandwidth"].remedy


def test_a_capped_frequency_fails():
    core = SimulatedCore(top_gigahertz=2.1)
    assert core.verdicts()["axis frequency"] == "failed"
    assert core.rows["axis frequency"].observed.endswith("2.00, 2.10, 2.10, 2.10 GHz")


@pytest.mark.parametrize("kind", ["memguard", "mba"])
def test_heavy_noise_is_not_taken_for_an_effect(kind):
    core = SimulatedCore(kind, idle=tuple(PAPER_GRID), countable=(), noise=0.7)
    verdicts = [each[axis] for each in (core.verdicts() for _ in range(10)) for axis in AXES]
    assert set(verdicts) == {"failed", "undecided"}
