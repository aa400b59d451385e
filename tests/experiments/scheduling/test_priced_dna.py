from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.scheduling.dna import IDLE
from experiments.scheduling.margin import MARGINS, allowances, choose_margin
from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.policies import DnaPolicies, even_tables
from experiments.scheduling.power import busy_watts
from experiments.scheduling.prices import demand, least_job_costs, share_prices
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import misses_a_deadline, simulate
from experiments.scheduling.study import Configuration, is_late, simulate_tasksets
from experiments.scheduling.tasksets import Task, Taskset, draw_taskset
from experiments.scheduling.truth import Truth
from experiments.scheduling.variation import RunTimes, Variation
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import machines, policies, program, programs_on_machines

seeds = st.integers(0, 2**32)


def taskset_of(*tasks):
    return Taskset("known", 0, tuple(Task(name, 0.2, *times) for name, *times in tasks))


def job_costs(programs, resources):
    steady = Variation.fixed(np.ones(len(resources.contexts())))
    return {name: least_job_costs(table, steady, resources) for name, table in programs.items()}


def test_a_resource_goes_to_the_job_that_it_shortens_most_and_not_to_the_one_with_most_instructions():
    grid = Grid.parse({"cache": "1:3"})
    resources = Resources.of(grid, 2)
    programs = {
        "quick": program(grid, [10_000], lambda cache: [9000 + 1000 * cache]),
        "hungry": program(grid, [200], lambda cache: [100 * cache]),
    }
    dna, truth = policies(resources, programs), Truth.of(programs, resources)
    taskset = taskset_of(("quick", 1.1), ("hungry", 1.1))
    assert misses_a_deadline(taskset, dna.static, truth, 5)
    assert simulate(taskset, dna.priced.tables(taskset, 0), truth, 1).finish == pytest.approx([1, 1])


@given(machines(), seeds)
def test_no_decision_costs_more_than_the_whole_machine(machine, seed):
    resources, dna, _ = machine
    phases = np.random.default_rng(seed).integers(len(dna.static.ends), size=resources.cores).tolist()
    for decision in (dna.static.decide(phases), even_tables(resources, "abc").decide([0] * resources.cores)):
        shares = np.array(decision) // len(resources.frequencies)
        assert share_prices(resources)[:, shares].sum(axis=1).max() <= 1 + 1e-12


@given(programs_on_machines(), seeds, st.floats(0.1, 1.2))
def test_no_policy_passes_the_bound(machine, seed, load):
    resources, programs = machine
    dna, truth = policies(resources, programs), Truth.of(programs, resources)
    taskset = draw_taskset(dict.fromkeys("abc", 0.06), load * resources.cores, 0, seed)
    # With its periods scaled so that it needs just over the whole machine, and a single job of each task.
    scale = demand(taskset, job_costs(programs, resources), resources.cores, 1e-6) / 1.001
    tight = replace(taskset, tasks=tuple(Task(task.benchmark, 0.2, task.period * scale) for task in taskset.tasks))
    for tables in (dna.static, dna.dvfs(0.1), dna.priced.tables(tight, 0), even_tables(resources, "abc")):
        assert is_late(simulate(tight, tables, truth, 1e-6).times).any()


def test_the_bound_counts_a_scarce_resource_and_a_short_deadline():
    # Only one core at a time can have the second way, and without it a job takes 100 times as long.
    grid = Grid.parse({"cache": "1,2"})
    resources = Resources.of(grid, 2, totals={"cache": 3})
    costs = job_costs({"a": program(grid, [100], lambda cache: [1 if cache == 1 else 100])}, resources)
    assert 1.25 * 0.95 < demand(taskset_of(("a", 1.6), ("a", 1.6)), costs, 2, 16) <= 1.25
    assert demand(taskset_of(("a", 10, 0.5)), costs, 2, 16) == pytest.approx(2)


def one_core(rates, allowance=1.0):
    grid = Grid.parse({"frequency": list(rates)})
    resources = Resources.of(grid, 1)
    programs = {"a": program(grid, [100], lambda frequency: [rates[frequency]])}
    maps, allowed = {"a": RateMap.of(programs["a"], resources)}, {"a": np.full(len(rates), allowance)}
    return DnaPolicies(resources, maps, allowed), Truth.of(programs, resources)


def frequency_of(tables, phase):
    return tables.resources.contexts()[tables.decide([phase])].item()


@pytest.mark.parametrize(
    ("period", "allowance", "frequency"), [(9, 1, 0.7), (1.4, 1, 0.8), (1.4, 1.15, 0.9), (1.4, 1.3, 1), (0.9, 1, 1)]
)
def test_the_margin_leaves_room_for_the_error_bars_and_saves_the_most_energy(period, allowance, frequency):
    # Below 0.7 the longer run takes more energy than the lower power saves.
    dna, _ = one_core({level: 100 * level for level in (0.2, 0.7, 0.8, 0.9, 1)}, allowance)
    taskset = taskset_of(("a", period))
    tables = dna.priced.tables(taskset, choose_margin(dna, taskset, 30))
    assert frequency_of(tables, 0) == frequency_of(tables, IDLE) == frequency


def test_the_margin_knows_that_sharing_slows_tasks_down():
    # Each job takes 1 s alone, and 2 s with half of the cache. The paper's rule allows 1.67 times that.
    grid = Grid.parse({"cache": "1,2", "frequency": "0.7,1"})
    resources = Resources.of(grid, 2)
    programs = {"a": program(grid, [100], lambda cache, frequency: [50 * cache * frequency])}
    taskset = Taskset("two", 0.8, (Task("a", 0.4, 2.5),) * 2)
    inputs = (policies(resources, programs), Truth.of(programs, resources), 10, busy_watts(resources.frequencies))
    paper, priced = (
        simulate_tasksets([taskset], Configuration(policy, "empirical"), *inputs).tasksets.iloc[0]
        for policy in ("dvfs-dna", "priced-dna")
    )
    assert (paper["misses"], priced["misses"], priced["epsilon"]) == (8, 0, 0.3)


def test_a_slowdown_counts_even_if_the_counter_is_time_and_so_its_rate_never_changes():
    resources = Resources.of(Grid.parse({"frequency": "1,2"}), 1)
    rows = [((level,), np.array([1e3 * seconds]), np.array([1e3]), seconds) for level, seconds in ((1, 6), (2, 1))]
    programs = {"a": PhaseTable.from_rows(["frequency"], rows)}
    dna, truth = policies(resources, programs), Truth.of(programs, resources)
    misses = [
        simulate_tasksets([taskset_of(("a", 5))], Configuration(policy, "empirical"), dna, truth, 40, dna.watts)
        .tasksets["misses"]
        .item()
        for policy in ("dvfs-dna", "priced-dna")
    ]
    assert misses == [8, 0]


def test_the_margin_never_looks_at_the_truth():
    dna, _ = one_core({0.7: 99, 1: 100})
    _, truth = one_core({0.7: 10, 1: 100})
    outcome = simulate_tasksets([taskset_of(("a", 2))], Configuration("priced-dna", "wrong"), dna, truth, 4, dna.watts)
    assert outcome.tasksets[["epsilon", "misses"]].values.tolist() == [[MARGINS[-1], 2]]


def test_an_allowance_is_the_slowest_run_or_the_upper_error_bar():
    resources = Resources.of(Grid.parse({"frequency": "1,2"}), 1)
    training = RunTimes(np.array([[1.0], [1.0]]), np.arange(2), np.array([9.0, 11.0]))
    model = SimpleNamespace(has_error_bars=True, runtime_quantiles=lambda *_: np.array([[10, 10.5], [5, 6.5]]))
    assert allowances(training, None, resources) == pytest.approx([1.1, 1.1])
    assert allowances(training, model, resources) == pytest.approx([1.1, 1.3])
