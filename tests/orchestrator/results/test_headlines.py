import math

import pandas as pd

from orchestrator.results.headlines import headline, snapshot_caveat

ROW = {
    "method": "progress",
    "source": "simulated",
    "planning": "lattice",
    "contexts": 25,
    "contexts_off_grid": 0,
    "runtime_error": 0.02,
    "baseline_runtime_error": 0.15,
    "nearest_runtime_error": 0.07,
    "time_saved": 0.9,
    "dtw": 0.03,
    "baseline_dtw": 0.02,
    "nearest_dtw": 0.05,
    "expected_error": 0.01,
}


def headline_with(**changes):
    return headline(pd.DataFrame([ROW | changes]), 361)


def test_the_execution_time_comes_first_and_each_measure_meets_its_best_reference():
    assert headline_with() == (
        "progress, trained on 25 of 361 contexts (simulated): execution-time error 2.00% (best reference: nearest, "
        "7.00%), DTW 0.0300 (best reference: baseline, 0.0200), 90.0% of the measuring time saved."
    )


def test_a_reference_is_not_compared_with_itself():
    assert "error 2.00% (the other reference: baseline, 15.00%)" in headline_with(method="nearest")


def test_contexts_that_progress_chose_are_owned_up_to():
    assert headline_with(planning="adaptive").endswith("contexts that progress chose for itself.")


def test_times_alone_are_scored_without_dtw():
    text = headline_with(dtw=math.nan)
    assert "execution-time error 2.00%" in text and "DTW" not in text


def test_the_report_says_when_the_papers_method_saw_less_than_the_references():
    assert "every 50 ms, while the others see every 10 ms" in snapshot_caveat(None, 0.01)
    assert "every 20 ms" in snapshot_caveat(0.02, 0.01)
    assert snapshot_caveat(0.01, 0.01) == snapshot_caveat(None, 0.05) == snapshot_caveat(None, 1) == ""
