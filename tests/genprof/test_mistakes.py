"""A mistake in a public call is an InputError, and what the library's objects print fits on a line."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import genprof
from genprof import GenprofWarning, Grid, InputError, Profile, ProfileSet
from genprof.methods import METHODS, check_options, option_defaults

AXES = ["cache", "bandwidth"]
GRID = Grid.parse({"cache": "2:4", "bandwidth": "5:7"})
RUN = Profile([0.01, 0.02], [[3, 1], [4, 1]])
RUNS = ProfileSet.from_runs(
    AXES, ["work", "misses"], [((c, b), 0, Profile([0.5 / c, 1 / c], RUN.counts)) for c, b in GRID.contexts()]
)
FRAME = genprof.to_frame(RUNS, "fft")
NEAREST = genprof.fit(RUNS, "nearest")
CLOUDS = [[0.0, 0.1], [0.1, 0.2]]
ODD_VALUES = [
    *(
        None,
        True,
        -1,
        0,
        2.5,
        10**30,
        np.nan,
        np.inf,
        1j,
        "",
        "x",
        "\0",
        b"x",
        "x" * 250,
        "x" * 300,
        object(),
        dict,
        [],
        [[]],
        [None],
        ["x"],
    ),
    *([np.nan], [1, 2, 3], [[1], [2, 3]], [[np.nan, 1]], [[[1, 2]]], {}, {"x": 1}, {1: 2}, {1, 2}, np.array(1)),
    *(np.zeros((2, 2, 2)), pd.Series([1, 2]), pd.DataFrame(), FRAME, GRID, RUN, RUNS, {"fft": RUNS}, NEAREST),
]


def calls():
    """Each public call, with arguments that are right."""
    bridge, progress, at = genprof.solve_bridge(CLOUDS), genprof.fit(RUNS), {"contexts": [(3, 6)]}
    reading, table = {"axes": AXES, "platform": None}, {"batches": {"fft": RUNS}}
    labels = dict.fromkeys(["source", "platform", "host", "record"])
    naming = dict.fromkeys(["pattern", "counters"])
    Path("log").write_text("0.01,1000,,instructions,10000000,100.00,,\n0.02,900,,instructions,10000000,100.00,,\n")
    return [
        (Grid, {"axes": GRID.axes, "levels": GRID.levels}),
        (Grid.parse, {"specs": {"cache": "2:4"}}),
        (lambda spec: Grid.parse({"cache": spec}), {"spec": "2:4"}),
        (lambda context: context in GRID, {"context": (2, 5)}),
        (Profile, {"time": RUN.time, "counts": RUN.counts}),
        (RUN.resample, {"interval": 0.005}),
        (RUN.cumulative_at, {"times": [0.01]}),
        (ProfileSet, vars(RUNS)),
        (ProfileSet.from_runs, {"axes": AXES, "counters": ["a", "b"], "runs": [((2, 5), 0, RUN)]}),
        (lambda **own: ProfileSet.from_runs(AXES, ["a", "b"], [(*own.values(),)]), {"at": (2, 5), "n": 0, "run": RUN}),
        (ProfileSet.from_times, {"axes": AXES, **at, "seconds": [1.0]}),
        (RUNS.profile, {"index": 0}),
        (RUNS.select, at),
        (RUNS.with_counters, {"counters": ["work"]}),
        (genprof.write_table, {"path": "t.parquet", **table, **labels}),
        (lambda name, runs: genprof.write_table(io.StringIO(), [(name, runs)]), {"name": "fft", "runs": RUNS}),
        (genprof.read_table, {"path": "t.parquet", **reading}),
        (genprof.read_record, {"path": "t.parquet"}),
        (genprof.from_frame, {"frame": FRAME, **reading}),
        (genprof.to_frame, {"profiles": RUNS, "benchmark": "fft"}),
        (genprof.import_measurements, {"paths": "log", "benchmark": "fft", "context": {"cache": 2}, **naming}),
        (genprof.save_model, {"model": NEAREST, "path": "m.model"}),
        (genprof.load_model, {"path": "m.model"}),
        (genprof.export_profiles, {"model": NEAREST, **at, "folder": "out", "benchmark": "fft"}),
        (genprof.fit, {"measured": RUNS, "method": "nearest", "interval": 0.01}),
        (lambda **options: check_options("paper", options), option_defaults("paper")),
        (lambda **options: genprof.fit(RUNS.with_counters([]), **options), option_defaults("progress")),
        (NEAREST.generate, {**at, "readout": "sample", "samples": 2, "seed": 1}),
        (progress.runtime_quantiles, {**at, "quantiles": [0.5]}),
        (progress.expected_error, at),
        (progress.band, {**at, "coverage": 0.9}),
        (genprof.plan, {"grid": GRID, "count": 2, "measured": [], "exclude": [], "candidates": None, "seed": 0}),
        (genprof.score, {"generated": RUNS, "measured": RUNS, "interval": 0.01, "dtw": "exact"}),
        (genprof.solve_bridge, {"clouds": CLOUDS, "weights": None, "epsilon": 1, "tolerance": 1, "max_iterations": 9}),
        (bridge.marginal, {"snapshot": 0}),
        (bridge.joint, {"first": 0, "second": 1}),
        (bridge.sample_paths, {"count": 2, "rng": np.random.default_rng(0)}),
    ]


@pytest.mark.filterwarnings("ignore::genprof.GenprofWarning")
def test_no_value_of_any_argument_gives_another_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = []
    for call, right in calls():
        call(**right)
        for name in right:
            with pytest.raises(InputError):
                call(**right | {name: object()})
            for value in ODD_VALUES:
                try:
                    with suppress(InputError):
                        call(**right | {name: value})
                except Exception as error:
                    raw.append(f"{call.__qualname__}({name}={value!r:.30}): {error!r:.90}")
    assert not raw, "\n".join(raw)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: genprof.fit(RUNS, epsilon=0.1), "an option of method 'paper'"),
        (lambda: genprof.fit(RUNS, "paper", epsilom=0.1), "Did you mean 'epsilon'"),
        (lambda: genprof.fit(RUNS, "paper", epsilon="0.1"), "epsilon is '0.1', but must be a finite number"),
        (lambda: genprof.fit({"fft": RUNS}), r"such as measured\['fft'\]"),
        (lambda: genprof.fit(FRAME), "from_frame"),
        (lambda: RUNS.with_counters(["mises"]), "Did you mean 'misses'"),
        (lambda: RUNS.with_counters("work"), r"Write \['work'\]"),
        (lambda: RUNS.select([2, 3, 4]), "one for each of: cache, bandwidth"),
        (lambda: RUNS.select({2, 5}), "no order"),
        (lambda: RUNS.profile(9), "outside the 9 runs"),
        (lambda: Profile([0.01, 0.02, 0.03], [[1], [2]]), r"shape \(3,\) and counts of shape \(2, 1\)"),
        (lambda: Profile([0.01, 0.01], [1, 2]), r"time\[1\] is 0.01.*not its start or its length"),
        (lambda: Profile([0, 0.01], [1, 2]), r"time\[0\] is 0"),
        (lambda: Profile([0.01, 0.02], [1, np.nan]), r"counts\[1, 0\] is nan"),
        (lambda: ProfileSet.from_runs(AXES, ["work"], [((2, 5), 0, RUN)]), "2 columns of counts"),
        (lambda: ProfileSet.from_runs(AXES, ["a", "b"], [((2, 5, 1), 0, RUN), ((2,), 0, RUN)]), "cache, bandwidth"),
        (lambda: ProfileSet.from_runs(AXES, ["a", "b"], [((2, 5), 0.5, RUN)]), "whole number"),
        (lambda: ProfileSet.from_runs("cache", ["a", "b"], [((2,), 0, RUN)]), r"Write \['cache'\]"),
        (lambda: ProfileSet.from_times(["cache"], [2, 4], [1.0]), "one context and one time for each run"),
        (lambda: genprof.from_frame(FRAME)["ftt"], "^the table has no benchmark 'ftt'. Did you mean 'fft'"),
        (lambda: genprof.from_frame(FRAME, GRID), "grid.axes"),
        (lambda: genprof.from_frame(FRAME, [*AXES, "run"]), "'run' cannot be an axis"),
        (lambda: genprof.write_table(io.StringIO(), RUNS), '{"fft": runs}'),
        (lambda: genprof.write_table(io.StringIO(), {"": RUNS}, "fft"), "unknown source 'fft'"),
        (lambda: genprof.write_table(io.StringIO(), {"": NEAREST.generate([(2, 5)] * 2)}), "have the number 0"),
        (lambda: NEAREST.generate([(2, 5)], readout="sample", seed=None), "seed is None"),
        (lambda: Grid(("cache",), ((4, 2),)), "rising levels"),
    ],
)
def test_the_message_says_what_to_do(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_code_that_catches_the_errors_of_dicts_and_lists_still_works():
    with pytest.raises(KeyError):
        genprof.Table()["fft"]
    with pytest.raises(IndexError):
        RUNS.profile(9)


def test_whatever_names_its_axes_is_read_by_name():
    frame = pd.DataFrame({"bandwidth": [5], "cache": [3]})
    for contexts in (frame, frame.iloc[0], [frame.iloc[0]], Grid.parse({"bandwidth": 5, "cache": 3})):
        assert NEAREST.generate(contexts).contexts.tolist() == RUNS.select(contexts).contexts.tolist() == [[3, 5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"interval": 10}, "10 ms is 0.01"), ({"snapshot_step": 50}, "0.01 s apart, not 50 s")],
)
def test_milliseconds_in_place_of_seconds_do_not_pass_silently(options, message):
    with pytest.warns(GenprofWarning, match=message):
        genprof.fit(RUNS, "paper", **options)


def test_what_the_library_returns_prints_as_one_short_line():
    wide = ProfileSet.from_runs(["a"], [f"counter{n}" for n in range(99)], [([1], 0, Profile([1], [range(99)]))])
    uneven = Grid.parse({"size": [n * n for n in range(999)]})
    table, bridge = genprof.Table({f"program{n}": RUNS for n in range(99)}), genprof.solve_bridge(CLOUDS)
    for value in (RUN, RUNS, wide, uneven, table, bridge, *(genprof.fit(RUNS, method) for method in METHODS)):
        assert len(repr(value)) < 130 and "\n" not in repr(value), repr(value)[:200]
