"""Measuring a run at a time until the stated error meets `target_error`."""

from collections import Counter
from unittest import mock

from orchestrator.stages import plan
from tests.orchestrator.in_process import campaign_text, measure_here


def text(target, hosts=1, limits="contexts = 40; runs = 10"):
    return campaign_text(f'planning = "adaptive"; {limits}; target_error = {target}', [""] * hosts)


def test_it_stops_early_alike_on_any_number_of_hosts_and_a_lower_target_only_adds(tmp_path):
    one, three = (measure_here(tmp_path / str(hosts), text(0.03, hosts)) for hosts in (1, 3))
    assert one.content == three.content
    assert len(one.training) < 40 * 10 / 3
    assert not one.driver.board.warnings
    assert not set(one.subject.holdout) & set(one.subject.training)
    assert measure_here(tmp_path / "1", text(0.03)).runs == []
    lower = measure_here(tmp_path / "1", text(0.005))
    assert {run[:2] for run in one.training} < {run[:2] for run in lower.training}


def test_a_target_out_of_reach_ends_at_the_limits_with_a_warning(tmp_path):
    done = measure_here(tmp_path, text(0.0001, limits="contexts = 10; runs = 2; repeat_budget = 0"))
    assert list(Counter(context for context, _, _ in done.training).values()) == [2] * 10
    assert any("target_error was not met" in warning for warning in done.driver.board.warnings)


def test_the_total_of_runs_can_be_limited(tmp_path):
    done = measure_here(tmp_path, text(0.0001, limits="contexts = 40; total_runs = 15; repeat_budget = 0"))
    assert len(done.training) == 15
    assert any("Raise measure.total_runs" in warning for warning in done.driver.board.warnings)


def test_a_plan_that_the_first_release_made_of_whole_contexts_is_kept(tmp_path):
    campaign = text(0.2, limits="contexts = 20; runs = 2")
    with mock.patch.object(plan, "plans_single_runs", return_value=False):
        first = measure_here(tmp_path, campaign)
    resumed = measure_here(tmp_path, campaign)
    assert (resumed.runs, resumed.content) == ([], first.content)
