import numpy as np
import pytest

import genprof
from genprof import GenprofWarning, InputError, ProfileSet, read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, axes=("cache",)):
        (tmp_path / "t.csv").write_text(text)
        return read_table(tmp_path / "t.csv", axes)

    return read


def listed(runs):
    return [(*context, number, run.duration) for context, number, run in runs]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_times_come_back_as_they_were_written(tmp_path, suffix):
    runs = ProfileSet.from_times(["cache", "GHz"], [(2, 1.2), (2, 1.2), (8, 2.1)], [8.1, 7.9, 1 / 3])
    genprof.write_table(tmp_path / f"t{suffix}", {"b": runs, "a": runs.select([(8, 2.1)])}, "simulated")
    table = read_table(tmp_path / f"t{suffix}")
    assert (table["b"].axes, table["b"].counters, table.source) == (("cache", "GHz"), (), "simulated")
    assert listed(table["b"]) == [(2, 1.2, 0, 8.1), (2, 1.2, 1, 7.9), (8, 2.1, 0, 1 / 3)]
    assert listed(table["a"]) == [(8, 2.1, 0, 1 / 3)]
    assert listed(genprof.from_frame(genprof.to_frame(runs))[""]) == listed(runs)


@pytest.mark.parametrize("axes", [None, ["cache"]])
@pytest.mark.parametrize(
    "text",
    [
        "cache,seconds\n8,3.5\n2,8.5\n2,8.5\n",
        "My measurements, May\n\nCache;Seconds\r\n8;3,5\r\n2;8,5\r\n2;8,5\r\n",
        "seconds,run,cache\n3.5,0,8\n8.5,1,2\n8.5,0,2\n",
    ],
)
def test_rows_of_one_context_are_its_repeats(read, text, axes):
    assert listed(read(text, axes)[""]) == [(2, 0, 8.5), (2, 1, 8.5), (8, 0, 3.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cache,seconds\n2,8\n4,0\n", "line 3: seconds is '0'"),
        ("cache,seconds\n2,8\n4,\n", "line 3: seconds is blank"),
        ("cache,seconds\n2,90000\n", "line 2.*limit"),
        ("cache,seconds\n", "a row for each run"),
        ("cache,time\n2,8\n4,3\n", "rename the column 'time' to 'seconds'"),
        ("cache,elapsed\n2,8\n", "or 'seconds' if each row"),
        ("cache,run,seconds\n2,0,8\n2,0,9\n", "line 3: has the context and run of line 2"),
        ("cache,run,seconds\n2,0,8\n2,1,9\n2,Mean,8.5\n", "line 4.*no run"),
        ("cache,threads,seconds\n2,1,8\n2,4,3\n", "'threads' is an axis"),
        ("cache,seconds,threads\n2,8,1\n2,3,4\n4,6,1\n4,2,4\n", "'threads' is an axis"),
        ("cache,seconds,instructions\n" + "".join(f"2,0.0{n},{n}00\n" for n in range(1, 7)), "rename it 'time'"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_programs_under_an_unknown_heading_are_not_pooled(read):
    with pytest.warns(GenprofWarning), pytest.raises(InputError, match="rename it 'benchmark'"):
        read("program,cache,seconds\nfft,2,8\nfft,4,4\nlu,2,80\nlu,4,40\n")


def test_other_measurements_are_left_out_with_a_warning(read):
    with pytest.warns(GenprofWarning, match="left out: 'joules'"):
        assert listed(read("cache,seconds,joules\n2,8,71.5\n4,4,39.1\n")[""]) == [(2, 0, 8), (4, 0, 4)]


def test_beside_time_seconds_is_a_counter(read):
    assert read("cache,time,seconds\n2,0.01,0.004\n2,0.02,0.003\n")[""].counters == ("seconds",)


def test_a_line_of_units_above_a_profile_table_is_not_its_header(read):
    assert read("ways,seconds,count\ncache,time,work\n2,0.01,4\n2,0.02,3\n")[""].counters == ("work",)


def test_references_and_scores_work_on_times_and_the_rest_says_it_needs_counters(tmp_path):
    runs = ProfileSet.from_times(["cache"], [2, 2, 8], [7.0, 9.0, 3.0])
    genprof.save_model(genprof.fit(runs, "nearest"), tmp_path / "model")
    model = genprof.load_model(tmp_path / "model")
    assert listed(model.generate([3, 7])) == [(3, 0, 8.0), (7, 0, 3.0)]
    assert set(model.generate([2], readout="sample", samples=20).durations) == {7.0, 9.0}
    scores = genprof.score(model.generate([3]), ProfileSet.from_times(["cache"], [3], [10.0]))
    assert scores["runtime_error"][0] == pytest.approx(0.2) and np.isnan(scores["dtw"][0])
    for call in (
        lambda: genprof.fit(runs, "paper"),
        lambda: runs.with_counters(["instructions"]),
        lambda: genprof.export_profiles(model, [2], tmp_path, "fft"),
    ):
        with pytest.raises(InputError, match="needs counters"):
            call()
