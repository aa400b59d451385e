"""What a campaign does about an odd run and a suspect context, on the simulated Xeon."""

from dataclasses import replace

import pytest

from genprof.profiles import Profile
from orchestrator.stages.fit import fit_options
from tests.orchestrator.in_process import campaign_text, measure_here

PLACE = (12, 12)
PLANNED = (25 + 3) * 3
TWO = ("", "")


def slowing(is_slow, factor=4):
    def alter(host, request, result):
        slow = Profile(result.profile.time * factor, result.profile.counts)
        return replace(result, profile=slow) if is_slow(request) else result

    return alter


def at_place(*runs):
    return slowing(lambda request: request.context == PLACE and request.run in runs)


def hosts_at_place(done):
    return {request.run: host for host, request in done.runs if request.context == PLACE}


def test_clean_runs_raise_no_warning_and_no_run_is_lost(tmp_path):
    done = measure_here(tmp_path, campaign_text(hosts=TWO, benchmarks=("fft", "dedup")))
    assert [check.warnings for check in done.checks.values()] == [[]] * 6
    assert {done.checks[topic].verdict for topic in ("Odd runs", "Drift", "Hosts' agreement")} == {"ok"}
    assert done.checks["Suspect contexts"].metrics["contexts_replaced"] == 0


def test_an_odd_run_is_repeated_once_on_another_host_and_named(tmp_path):
    done = measure_here(tmp_path, campaign_text(hosts=TWO), at_place(1))
    hosts, check = hosts_at_place(done), done.checks["Odd runs"]
    assert sorted(hosts) == [0, 1, 2, 3] and hosts[3] != hosts[1]
    assert (check.verdict, check.metrics["odd_runs"]) == ("handled", 1)
    assert "fft at cache=12, bandwidth=12: run 1 took" in check.notes[0]
    assert len(done.training.select([PLACE])) == 4


def test_an_odd_run_that_its_repeat_bears_out_is_believed(tmp_path):
    metrics = measure_here(tmp_path, campaign_text("runs = 5"), at_place(1, 5)).checks["Odd runs"].metrics
    assert (metrics["odd_runs"], metrics["odd_runs_believed"]) == (0, 1)


def test_a_disturbed_context_is_replaced_alike_on_any_number_of_hosts_and_on_resuming(tmp_path):
    one, three = (
        measure_here(tmp_path / str(count), campaign_text(hosts=[""] * count), at_place(0, 1, 2)) for count in (1, 3)
    )
    assert one.training.select([PLACE]).runs.tolist() == [3, 4, 5]
    assert len(list((one.folder / "set-aside").iterdir())) == 3
    assert one.checks["Suspect contexts"].metrics["contexts_replaced"] == 1
    resumed = measure_here(tmp_path / "1", campaign_text())
    assert resumed.runs + resumed.reference_runs == []
    assert one.content == three.content == resumed.content
    assert resumed.checks == one.checks


def test_a_campaign_that_is_cut_short_among_its_repeats_decides_the_same(tmp_path):
    disturb = at_place(0, 1, 2)

    def interrupt(host, request, result):
        if request.run == 5:
            raise KeyboardInterrupt
        return disturb(host, request, result)

    with pytest.raises(KeyboardInterrupt):
        measure_here(tmp_path / "cut", campaign_text(), interrupt)
    resumed, whole = (measure_here(tmp_path / name, campaign_text(), disturb) for name in ("cut", "whole"))
    assert 0 < len(resumed.runs) < 6
    assert resumed.content == whole.content


def test_a_context_that_is_the_same_again_is_believed(tmp_path):
    done = measure_here(tmp_path, campaign_text(), at_place(*range(9)))
    assert len(done.training.select([PLACE])) == 6
    assert done.checks["Suspect contexts"].verdict == "ok"
    assert PLACE in fit_options(done.driver, done.subject, "progress")["confirmed"]


def test_a_slow_speed_that_shows_again_is_never_thrown_away(tmp_path):
    done = measure_here(tmp_path, campaign_text(), at_place(0, 1, 2, 4))
    assert len(done.training.select([PLACE])) >= 6
    assert done.checks["Suspect contexts"].verdict == "warning"


def test_one_key_keeps_everything(tmp_path):
    done = measure_here(tmp_path, campaign_text("keep_everything = true"), at_place(0, 1, 2))
    assert len(done.training.select([PLACE])) == 6
    assert "both measurements are trained on" in done.checks["Suspect contexts"].warnings[0]
    assert fit_options(done.driver, done.subject, "progress")["keep_odd_runs"]


@pytest.mark.parametrize(("share", "allowed"), [(0, 0), (0.01, 4)])
def test_repeats_stay_within_their_budget(tmp_path, share, allowed):
    def alter(host, request, result):
        factor = 2 ** (request.context[1] / 4)
        return slowing(lambda _: request.run == 1 and request.context[0] == 12, factor)(host, request, result)

    done = measure_here(tmp_path, campaign_text(f"repeat_budget = {share}; holdout = 0; runs = 5"), alter)
    assert len(done.runs) == 25 * 5 + allowed
    assert any("repeat_budget is spent" in note for note in done.checks["Odd runs"].notes)


def test_held_out_runs_are_named_but_steer_nothing(tmp_path):
    clean = measure_here(tmp_path / "clean", campaign_text())
    alter = slowing(lambda request: request.context == clean.subject.holdout[0] and request.run == 1)
    disturbed = measure_here(tmp_path / "disturbed", campaign_text(), alter)
    assert (disturbed.runs, disturbed.content) == (clean.runs, clean.content)
    assert "held-out run 1" in disturbed.checks["Odd runs"].warnings[0]


def test_what_the_first_release_finished_is_doubted_but_not_measured_again(tmp_path):
    first = measure_here(tmp_path, campaign_text("repeat_budget = 0; reference_every = 0"), at_place(0, 1, 2))
    (first.folder / "checks/watched.json").unlink()
    resumed = measure_here(tmp_path, campaign_text())
    assert resumed.runs + resumed.reference_runs == []
    assert "cache=12, bandwidth=12" in resumed.checks["Suspect contexts"].warnings[0]


def test_a_simulated_host_can_disturb_runs(tmp_path):
    done = measure_here(tmp_path, campaign_text(hosts=["disturbed = 0.03"]))
    assert done.checks["Odd runs"].metrics["odd_runs"] > 0
    assert len(done.runs) > PLANNED
