"""The module's decision, compiled for this process, against the simulator's."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.kernel_library import NativeAllocator, compile_decision
from experiments.scheduling.dna import IDLE
from experiments.scheduling.policies import even_tables
from experiments.scheduling.resources import Resources
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import machines
from tests.system import require_program

seeds = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    require_program("gcc", "gcc")
    return compile_decision(tmp_path_factory.mktemp("decision"))


def assert_same_decisions(library, tables, rng):
    native, cores = NativeAllocator(library, json.loads(json.dumps(tables.to_json()))), tables.resources.cores
    for idle_share in rng.random(30) ** 3:
        phases = np.where(rng.random(cores) < idle_share, IDLE, rng.integers(len(tables.ends), size=cores)).tolist()
        assert native.decide(phases) == tables.decide(phases)


@given(machines(), seeds, st.floats(0, 2))
def test_the_module_decides_as_the_simulator_does(library, machine, seed, epsilon):
    resources, dna, _ = machine
    for tables in (dna.static, dna.dvfs(epsilon), even_tables(resources, "abc")):
        assert_same_decisions(library, tables, np.random.default_rng(seed))


@given(seeds, st.integers(1, 64), st.integers(0, 64), st.integers(0, 64), st.sampled_from([1, 3, 1000, 2**30]))
def test_it_does_so_for_any_tables_that_the_module_accepts(library, seed, cores, rows, columns, highest):
    rng, shape = np.random.default_rng(seed), (3, rows + 1, columns + 1)
    even = even_tables(Resources.of(Grid.parse({"frequency": "1:2"}), cores), "abc")
    # Each cell is a context of its own, so that equal decisions mean equal shares.
    cells = np.arange(np.prod(shape)).reshape(shape)
    assert_same_decisions(library, replace(even, rates=rng.integers(highest + 1, size=shape), choices=cells), rng)


@given(machines(), st.sampled_from([1.0, 0.25, 2.0**-20]))
def test_a_job_changes_phase_where_it_does_in_the_simulator(library, machine, unit):
    tables = machine[1].static
    native = NativeAllocator(library, tables.to_json(), unit)
    for name, first, stop in zip(tables.benchmarks, tables.first_phases, tables.first_phases[1:], strict=False):
        near_ends = [int(end / unit) + step for end in tables.ends[first:stop] for step in (-1, 0, 1)]
        for count in [0, *near_ends, 2**64 - 1]:
            passed = np.searchsorted(tables.ends[first : stop - 1], count * unit, side="right")
            assert native.phase(name, count) == first + passed
