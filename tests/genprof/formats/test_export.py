import numpy as np
import pytest

from genprof.formats.export import export_profiles
from genprof.formats.tables.table import write_table
from genprof.methods import fit
from genprof.profiles import Profile, ProfileSet

AXES = ("cache", "bandwidth", "frequency")
COUNTERS = ("instructions", "llc_requests", "llc_misses")
GRID = ["--grid", "cache=2,10", "bandwidth=1,10", "frequency=1.2,2.3"]


def measured():
    rng = np.random.default_rng(0)
    runs = [
        (context, run, Profile(np.arange(1, length + run) / 100, rng.random((length + run - 1, 3)) * [1e7, 1e4, 1e3]))
        for context, length in (((2, 1, 1.2), 12), ((10, 10, 2.3), 6))
        for run in range(3)
    ]
    return ProfileSet.from_runs(AXES, COUNTERS, runs)


def test_a_file_has_starts_then_mean_then_likely_counts(tmp_path):
    model = fit(measured(), "paper")
    (path,) = export_profiles(model, [(10, 10, 2.3)], tmp_path, "canneal")
    assert path == tmp_path / "canneal-synth_c1023_720_2300.txt"
    rows = np.loadtxt(path, delimiter=",")
    assert rows[:, 0] == pytest.approx(np.arange(len(rows)) / 100)
    assert not np.array_equal(rows[:, 1:4], rows[:, 4:])
    for readout, columns in (("mean", rows[:, 1:4]), ("likely", rows[:, 4:])):
        counts = model.generate([(10, 10, 2.3)], readout=readout).counts
        assert np.array_equal(columns[: len(counts)], counts)
        assert not columns[len(counts) :].any()


def test_the_command_keeps_names_inside_the_folder_and_labels_simulated_data(tmp_path, cli):
    write_table(tmp_path / "t.csv", {"../x": measured()}, "simulated")
    assert cli("export", tmp_path / "t.csv", *GRID, "--method", "nearest", "-o", tmp_path / "out").returncode == 0
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert (len(names), names[0], names[-1]) == (9, "%2E.%2Fx-synth_c1023_720_1200.txt", "SIMULATED")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("", GRID, "--benchmark"),
        ("fft", [*GRID, "--benchmark", "ftt"], "Did you mean 'fft'"),
        ("fft", ["--grid", "cache=2.5", "bandwidth=1", "frequency=2"], "no file name for cache=2.5"),
    ],
)
def test_what_the_layout_cannot_name_is_refused(tmp_path, cli, name, options, message):
    write_table(tmp_path / "t.csv", {name: measured()})
    done = cli("export", tmp_path / "t.csv", *options, "-o", tmp_path / "out")
    assert (done.returncode, (tmp_path / "out").exists()) == (2, False)
    assert message in done.stderr
