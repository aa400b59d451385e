import numpy as np
import pandas as pd
import pytest

from experiments.figures import scheduling as figures
from experiments.scheduling.response_times import response_quantiles, shown_utilizations
from experiments.scheduling.summary import headline, metrics, summarize

ROWS = pd.DataFrame(
    [
        ("light", 1, "even", "empirical", 10, 0, 120),
        ("heavy", 3, "even", "empirical", 30, 6, 240),
        ("light", 1, "static-dna", "empirical", 10, 0, 100),
        ("heavy", 3, "static-dna", "empirical", 30, 0, 200),
        ("light", 1, "static-dna", "progress", 10, 0, 110),
        ("heavy", 3, "static-dna", "progress", 30, 0, 220),
        ("light", 1, "dvfs-dna", "progress", 10, 0, 70),
        ("heavy", 3, "dvfs-dna", "progress", 30, 1, 180),
    ],
    columns=["taskset", "utilization", "policy", "profiles", "jobs", "misses", "energy"],
)


def test_the_summary_of_known_rows():
    summary = summarize(ROWS, 4)
    numbers = metrics(summary)
    assert numbers["energy_saved/dvfs-dna/progress"] == pytest.approx(0.2)
    assert (numbers["schedulable/even"], numbers["schedulable_heavy/even"]) == (0.5, 0)
    assert numbers["jobs_missed/even"] == 6 / 40
    assert headline(summary, "progress", "simulated") == (
        "Tasksets (simulated): dvfs-dna with progress profiles schedules 50.0% of 2 (50.0% under an even split) "
        "and uses 20.0% less energy than static-dna with empirical profiles."
    )


def test_unknown_energy_is_never_zero():
    summary = summarize(ROWS.assign(energy=np.nan), 4)
    assert not any("energy" in name for name in metrics(summary))
    assert "energy" not in headline(summary, "progress", "measured")


def test_a_meter_s_noise_is_no_saving_and_the_headline_says_what_is_left():
    noisy = ROWS.assign(energy=ROWS["energy"].where(ROWS.index != 6, -0.005))
    assert "10.0% less energy than static-dna with empirical profiles, in the 1 whose" in headline(
        summarize(noisy, 4), "progress", "measured"
    )


def test_the_bound_is_drawn_in_every_panel():
    figure = figures.schedulability(ROWS.assign(demand=[0.3, 1.1] * 4), "simulated")
    for panel in figure.axes:
        assert "bound" in panel.lines[-1].get_label() and list(panel.lines[-1].get_ydata()) == [100, 0]


def test_the_figures_draw_the_rows_and_name_their_source():
    jobs = ROWS.assign(release=1.0, deadline=3.0, finish=2.0)
    drawn = [
        figures.schedulability(ROWS, "simulated"),
        figures.energy_saved(ROWS, "simulated"),
        figures.response_times(response_quantiles(jobs), "simulated"),
    ]
    assert all("(simulated)" in figure.get_suptitle() for figure in drawn)
    assert drawn[0].axes[1].lines[1].get_ydata().tolist() == [100, 0]
    assert drawn[1].axes[0].lines[0].get_ydata() == pytest.approx([30, 10])
    assert set(drawn[2].axes[0].lines[0].get_xdata()) == {0.5}


def test_response_times_are_shown_at_a_low_a_medium_and_a_high_load():
    assert shown_utilizations([step / 5 for step in range(1, 21)], 4) == [1, 2, 3.2]
    assert shown_utilizations([0.1, 0.2], 4) == [0.1, 0.2]
