from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.scheduling.dna import IDLE
from experiments.scheduling.policies import even_tables
from experiments.scheduling.power import busy_watts
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import TICK, simulate
from experiments.scheduling.study import Configuration, simulate_tasksets
from experiments.scheduling.tasksets import Task, Taskset, draw_taskset, tasksets_from_json, tasksets_json
from experiments.scheduling.truth import Truth
from genprof.errors import InputError
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import machines, policies, program
from workers.agent.allocator import Allocator

seeds = st.integers(0, 2**32)
ONE_SPEED = Grid.parse({"frequency": "1"})


def taskset_of(*tasks):
    return Taskset("known", 0, tuple(Task(name, 0.1, period) for name, period in tasks))


def at_fixed_rates(cores, seconds, taskset, duration):
    resources = Resources.of(ONE_SPEED, cores)
    programs = {name: program(ONE_SPEED, [1000 * time], lambda **_: [1000]) for name, time in seconds.items()}
    return simulate(taskset, even_tables(resources, programs), Truth.of(programs, resources), duration)


def test_one_core_preempts_for_an_earlier_deadline_and_not_for_an_equal_one():
    # a 0-2, b 2-6, a 6-8, b 8-12, a 12-14, b 14-15, a 15-17, b 17-20, a 20-22, b 22-26, a 26-28, b 28-32, a 32-34
    schedule = at_fixed_rates(1, {"a": 2, "b": 4}, taskset_of(("a", 5), ("b", 7)), 35)
    assert schedule.release.tolist() == [0, 5, 10, 15, 20, 25, 30, 0, 7, 14, 21, 28]
    assert schedule.start == pytest.approx([0, 6, 12, 15, 20, 26, 32, 2, 8, 14, 22, 28])
    assert schedule.finish == pytest.approx([2, 8, 14, 17, 22, 28, 34, 6, 12, 20, 26, 32])


def test_a_short_deadline_goes_first_whatever_the_periods():
    taskset = Taskset("own", 0.5, (Task("a", 0.4, 5), Task("b", 0.1, 10, 2)))
    schedule = at_fixed_rates(1, {"a": 2, "b": 1}, taskset, 10)
    assert schedule.deadline.tolist() == [5, 10, 2] and schedule.finish == pytest.approx([3, 7, 1])
    assert taskset.edf_headroom(1) == pytest.approx(1 / (0.4 + 0.5))
    assert tasksets_from_json(tasksets_json([taskset])) == [taskset]


def test_two_light_tasks_make_a_heavy_one_late():
    # Dhall's effect: the heavy task waits for 1 s, and so ends at 11.5, after its deadline of 11.
    tasks = taskset_of(("light", 10), ("light", 10), ("heavy", 11))
    assert at_fixed_rates(2, {"light": 1, "heavy": 10.5}, tasks, 11).finish == pytest.approx([1, 11, 1, 12, 11.5])


def test_late_jobs_run_to_completion_one_after_another():
    assert at_fixed_rates(4, {"a": 3}, taskset_of(("a", 2)), 6).finish == pytest.approx([3, 6, 9])


def two_programs():
    grid = Grid.parse({"cache": "1:4"})
    return Resources.of(grid, 2), {
        "turning": program(grid, [12, 112], lambda cache: [1000, 1000 * cache]),
        "steady": program(grid, [1000], lambda cache: [900 + 100 * cache]),
    }


def test_a_phase_change_is_noticed_at_the_next_tick_and_a_completion_at_once():
    # "turning" changes phase at 12 ms and gets its 3 ways at 15 ms, with 97 instructions left.
    resources, programs = two_programs()
    tables, truth = policies(resources, programs).static, Truth.of(programs, resources)
    schedule = simulate(taskset_of(("turning", 9), ("steady", 9)), tables, truth, 9, log=9)
    first = 0.015 + 97 / 3000
    second = first + (1000 - 0.015 * 1200 - 97 / 3000 * 1000) / 1200
    assert schedule.finish == pytest.approx([first, second])
    assert schedule.log.time == pytest.approx([0, 0.015, first, second])
    assert resources.contexts()[schedule.log.contexts, 0].tolist() == [[1, 3], [3, 1], [1, 3], [1, 1]]


def test_jobs_advance_by_the_truth_and_not_by_what_the_allocator_believes():
    resources, programs = two_programs()
    believed = programs | {"turning": program(resources.grid, [112], lambda cache: [10**6])}
    tables, truth = policies(resources, believed).static, Truth.of(programs, resources)
    assert simulate(taskset_of(("turning", 9), ("steady", 9)), tables, truth, 9).finish[0] == pytest.approx(0.112)
    with pytest.raises(InputError, match="differ"):
        simulate(taskset_of(("steady", 9)), replace(tables, benchmarks=("steady",)), truth, 9)


def test_energy_is_busy_time_by_power():
    # Utilization 0.4 on one core leaves epsilon 1.5: half the frequency, and 2 jobs of 2 s instead of 1 s.
    grid = Grid.parse({"frequency": "0.5,1,2"})
    resources, programs = Resources.of(grid, 1), {"a": program(grid, [200], lambda frequency: [100 * frequency])}
    watts, taskset = busy_watts(resources.frequencies), Taskset("one", 0.4, (Task("a", 0.4, 2.5),))
    assert watts[1:] == pytest.approx([1.5 + 4.5 * 0.5 * 0.75**2, 6])
    inputs = (policies(resources, programs), Truth.of(programs, resources), 5, watts)
    for policy, joules in (("static-dna", 12), ("dvfs-dna", 4 * watts[1])):
        row = simulate_tasksets([taskset], Configuration(policy, "empirical"), *inputs).tasksets.iloc[0]
        assert (row["energy"], row["jobs"], row["misses"]) == (pytest.approx(joules), 2, 0)


@given(machines(), seeds, st.floats(0.1, 1.5), st.floats(0, 1))
def test_schedules_are_edf_conserve_work_and_keep_the_totals(machine, seed, load, epsilon):
    resources, dna, truth = machine
    taskset = draw_taskset(dict.fromkeys("abc", 0.06), load * resources.cores, 0, seed)
    tables = dna.dvfs(epsilon)
    schedule = simulate(taskset, tables, truth, 1, log=10_000)
    log, agent = schedule.log, Allocator(tables.to_json())
    assert len(log.time) == schedule.decisions and np.isfinite(schedule.finish).all()
    assert [agent.decide(phases) for phases in log.phases.tolist()] == log.contexts.tolist()
    for axis in resources.divided:
        assert (resources.contexts()[log.contexts, resources.grid.axes.index(axis.name)].sum(1) <= axis.total).all()
    events = np.unique(np.concatenate([log.time, schedule.release]))
    done = np.zeros(len(schedule.job))
    for start, stop in pairwise(events):
        middle = (start + stop) / 2
        if stop - start < 1e-8:
            continue
        row = np.searchsorted(log.time, middle) - 1
        pending = np.flatnonzero((schedule.release < middle) & (middle < schedule.finish))
        heads = {schedule.task[job]: job for job in pending[::-1]}
        running = {task: core for core, task in enumerate(log.tasks[row]) if task != IDLE}
        assert len(running) == min(resources.cores, len(heads))
        for task, core in running.items():
            job, name = heads[task], taskset.tasks[task].benchmark
            assert all(schedule.deadline[job] <= schedule.deadline[heads[t]] + 1e-8 for t in heads.keys() - running)
            points = slice(*truth.offsets[truth.benchmarks.index(name), log.contexts[row, core] :][:2])
            instructions, seconds = truth.instructions[points], truth.seconds[points]
            clock = np.interp(done[job], instructions, seconds) + stop - start
            assert clock <= seconds[-1] + 1e-7
            if stop - start > TICK + 1e-8:
                a_tick_before = np.interp(clock - TICK - 1e-8, seconds, instructions)
                assert agent.phase(name, a_tick_before) <= log.phases[row, core]
            done[job] = np.interp(clock, seconds, instructions)
    lengths = [truth.lengths[truth.benchmarks.index(taskset.tasks[task].benchmark)] for task in schedule.task]
    assert done == pytest.approx(lengths, rel=1e-5)


@given(seeds, st.integers(1, 8), st.floats(0.05, 1))
def test_tasksets_at_the_edge_of_the_edf_test_never_miss(seed, cores, load):
    wcets = {"a": 0.013, "b": 0.1, "c": 0.27}
    taskset = draw_taskset(wcets, load * cores, 0, seed)
    scaled = {name: wcet * taskset.edf_headroom(cores) for name, wcet in wcets.items()}
    schedule = at_fixed_rates(cores, scaled, taskset, 10)
    assert (schedule.finish <= schedule.deadline + 1e-8).all()
    work = sum(scaled[taskset.tasks[task].benchmark] for task in schedule.task)
    assert schedule.busy_seconds.sum() == pytest.approx(work)


@given(seeds, st.integers(1, 40))
def test_tasksets_are_drawn_as_in_the_paper(seed, tenths):
    wcets = {"a": 0.5, "b": 2.0}
    taskset = draw_taskset(wcets, tenths / 10, 3, seed)
    shares = [task.utilization for task in taskset.tasks]
    assert sum(shares) == pytest.approx(tenths / 10)
    assert all(0.1 <= share <= 0.4 for share in shares[:-1]) and 0 < shares[-1] <= 0.4
    assert all(task.period == wcets[task.benchmark] / task.utilization for task in taskset.tasks)
    assert tasksets_from_json(tasksets_json([taskset])) == [draw_taskset(wcets, tenths / 10, 3, seed)]


def test_the_range_of_task_utilizations_can_be_chosen():
    shares = [task.utilization for task in draw_taskset({"a": 1.0}, 50, 0, 1, (0.5, 0.9)).tasks[:-1]]
    assert 0.5 <= min(shares) < 0.55 and 0.85 < max(shares) <= 0.9


@pytest.mark.parametrize(("shares", "epsilon"), [([0.4, 0.4], 1), ([0.25] * 13, 0), ([0.4] * 9, 0), ([0.2], 4)])
def test_epsilon_is_the_room_in_the_edf_test(shares, epsilon):
    assert Taskset("", 0, tuple(Task("a", share, 1) for share in shares)).epsilon(4) == pytest.approx(epsilon)


def test_newer_tasksets_are_refused():
    with pytest.raises(InputError, match="version 3"):
        tasksets_from_json('{"version": 3}')
