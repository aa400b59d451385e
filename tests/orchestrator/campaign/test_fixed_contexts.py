"""Lattices, listed contexts and methods' options."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import InputError
from orchestrator.campaign.file import load_campaign
from orchestrator.campaign.fixed_contexts import lattice
from orchestrator.campaign.platforms import group_hosts
from orchestrator.campaign.subjects import find_subjects, unused_options

CAMPAIGN = """
name = "fixed"
grid = { cache = "2:20", bandwidth = "1:20", frequency = "1.2:2.3:0.1" }
benchmarks = [{ name = "fft" }]
hosts = [{ name = "one", kind = "simulated" }]
"""


@pytest.fixture
def subject_with(tmp_path):
    def load(keys):
        (tmp_path / "campaign.toml").write_text(CAMPAIGN + keys)
        campaign = load_campaign(tmp_path / "campaign.toml")
        return find_subjects(campaign, group_hosts(campaign, {"one": {"cpu": "Xeon"}}))[0]

    return load


def test_the_papers_lattice_has_five_levels_an_axis_and_starts_with_its_extremes(subject_with):
    subject = subject_with('measure.planning = "lattice"')
    ways, shares, speeds = (sorted(set(axis)) for axis in zip(*subject.fixed_training, strict=True))
    assert (ways, shares, speeds) == ([2, 6, 11, 16, 20], [1, 6, 11, 15, 20], [1.2, 1.5, 1.8, 2.0, 2.3])
    assert subject.budget == (125, 20)
    assert subject.fixed_training[:2] == [subject.grid.minimum, subject.grid.maximum]


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(8, 200))
def test_a_lattice_is_whole_within_its_budget_and_as_large_as_it_can_be(sizes, most):
    contexts = lattice([range(size) for size in sizes], most)
    levels = [set(axis) for axis in zip(*contexts, strict=True)]
    assert len(set(contexts)) == len(contexts) == math.prod(map(len, levels)) <= most
    for size, chosen in zip(sizes, levels, strict=True):
        assert {0, size - 1} <= chosen
        assert len(chosen) == size or len(contexts) // len(chosen) * (len(chosen) + 1) > most


def test_listed_contexts_are_taken_as_written_and_once(subject_with):
    subject = subject_with('measure.training = [[3, 4, 2.1], { frequency = 2.1, cache = "2:3", bandwidth = 4 }]')
    assert (subject.fixed_training, subject.planning) == ([(3, 4, 2.1), (2, 4, 2.1)], "listed")
    assert subject.expected_runs == (2 + 20) * 10


def test_options_of_a_method_that_is_not_used_are_pointed_out(tmp_path):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN + 'model = { methods = ["progress"], paper.snapshot_step = 0.01 }')
    assert "[model.paper] has no effect" in unused_options(load_campaign(tmp_path / "campaign.toml"))[0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('measure = { planning = "lattice", contexts = 7 }', "8 contexts.*Raise measure.contexts"),
        ("measure.training = [[3, 4]]", r"training\[1\]: is no context"),
        ("measure.training = [[3, 4, 2.1], [3, 4, 2.15]]", r"training\[2\]: frequency=2.15 is not on the grid"),
        ("measure.training = [[3, true, 2.1]]", "bandwidth.*not a number"),
        ("measure.training = [{ cach = 3 }]", "Did you mean 'cache'"),
        ("measure.training = [{ cache = 3 }]", "no level of 'bandwidth'"),
        ("measure = { training = [[3, 4, 2.1]], contexts = 5 }", "contexts has no effect"),
        ("model.paper.snapshot_stp = 0.01", "model.paper.*Did you mean 'snapshot_step'"),
        ("model.paper.snapshot_step = -1", "model.paper.*snapshot_step"),
        ("model.paper.interval = 0.1", r"under \[measure\]"),
        ("model.papr.snapshot_step = 0.01", "Did you mean 'paper'"),
        ("model.paper = 3", "must be a table"),
    ],
)
def test_a_mistake_is_found_before_anything_runs(subject_with, keys, expected):
    with pytest.raises(InputError, match=f"campaign.toml: .*{expected}"):
        subject_with(keys)
