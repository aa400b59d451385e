import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import InputError
from genprof.formats.tables import parquet_sheet
from genprof.formats.tables import writer as table_writer
from genprof.formats.tables.cells import guard, unguard
from genprof.formats.tables.table import read_csv, read_record, read_table, to_frame, write_csv, write_table
from genprof.profiles import Profile, ProfileSet


def runs(*contexts, run=0, counters=("instructions", "LLC-loads")):
    rng = np.random.default_rng(1)
    triples = [
        (context, run, Profile(np.arange(1, 6 + n) * 0.01, rng.random((5 + n, len(counters))) * 1e11))
        for n, context in enumerate(contexts)
    ]
    return ProfileSet.from_runs(("cache", "frequency"), counters, triples)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("name", ["", "fft", "=cmd()", "'=x", 'a,"b";c', "two\nlines", "NA"])
def test_a_table_comes_back_exactly(tmp_path, monkeypatch, suffix, name):
    monkeypatch.setattr(table_writer, "_ROWS_AT_ONCE", 4)
    batches = [runs((2, 1.2), (7, 2.1)), runs((9, 2.3), run=3)]
    write_table(tmp_path / f"t{suffix}", ((name, batch) for batch in batches), "simulated", platform="-xeon", host="h")
    table = read_table(tmp_path / f"t{suffix}")
    assert (list(table), table.source, table.platform) == ([name], "simulated", "-xeon")
    assert to_frame(table[name]).equals(pd.concat(map(to_frame, batches), ignore_index=True))


def test_csv_has_plain_levels_and_no_formulas():
    profile = Profile(np.array([0.0102]), np.array([[31204411.0]]))
    stream = io.StringIO()
    write_table(stream, {"=1+1": ProfileSet.from_runs(["a", "b"], ["n"], [((7, 1.2 + 9 * 0.1), 0, profile)])})
    assert stream.getvalue() == "benchmark,a,b,run,time,n\n'=1+1,7,2.1,0,0.0102,31204411\n"


@given(st.text("'=+-@ \ta"))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guard(text).startswith(tuple("=+-@ \t"))
    assert unguard(guard(text)) == text


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_failed_write_leaves_the_old_file(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match="one table cannot have both"):
        write_table(tmp_path / name, [("a", runs((2, 1))), ("b", runs((2, 1), counters=["other"]))])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"), [("t.xlsx", ".csv or .parquet"), ("no/t.csv", "does not exist"), ("", "folder")]
)
def test_an_unusable_output_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_table(tmp_path / name, [("a", runs((2, 1)))])


def test_a_newer_or_damaged_parquet_file_is_refused(tmp_path):
    path = tmp_path / "t.parquet"
    write_table(path, [("a", runs((2, 1)))], record={"applied": 30})
    assert read_record(path) == {"applied": 30}
    pq.write_table(pq.read_table(path).replace_schema_metadata({"genprof": json.dumps({"version": 2})}), path)
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_a_folder_is_one_table(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_sheet, "_FILES_AT_ONCE", 2)
    for run in range(5):
        write_table(tmp_path / f"{run}.parquet", [("ab"[run % 2], runs((2, 1), run=run))], "measured", host=f"h{run}")
    (tmp_path / ".5.parquet.1.partial").write_text("left by a killed writer")
    assert {name: found.runs.tolist() for name, found in read_table(tmp_path).items()} == {"a": [0, 2, 4], "b": [1, 3]}
    assert len(pd.read_parquet(tmp_path)) == 25
    with pytest.raises(InputError, match="'frequency' is an axis"):
        write_table(tmp_path / "5.parquet", [("a", runs((2, 2)))])
        read_table(tmp_path, ["cache"])
    (tmp_path / "5.parquet").write_bytes((tmp_path / "1.parquet").read_bytes())
    with pytest.raises(InputError, match=r"5.parquet, row 1: duplicate time .*1.parquet, row 1"):
        read_table(tmp_path)


def test_a_folder_partitioned_by_pandas_is_read(tmp_path):
    original = runs((2, 1.2), (7, 2.1))
    to_frame(original, "007").to_parquet(tmp_path / "parts", partition_cols=["benchmark", "cache"])
    assert to_frame(read_table(tmp_path / "parts", original.axes)["007"]).equals(to_frame(original))


def test_a_result_table_is_safe_and_comes_back(tmp_path):
    frame = pd.DataFrame({"benchmark": ["007", "NA", "=1+1"], "cache": [7.0, 2.1, np.nan], "gain": [-1, 2, 3]})
    write_csv(tmp_path / "r.csv", frame)
    assert (tmp_path / "r.csv").read_text() == "benchmark,cache,gain\n007,7,-1\nNA,2.1,2\n'=1+1,,3\n"
    assert read_csv(tmp_path / "r.csv").equals(frame)


def test_a_table_written_again_keeps_its_source_and_platform(tmp_path):
    write_table(tmp_path / "t.csv", {"fft": runs((2, 1.2))}, "simulated", platform="xeon")
    write_table(tmp_path / "t.parquet", read_table(tmp_path / "t.csv"))
    copy = read_table(tmp_path / "t.parquet")
    assert (copy.source, copy.platform) == ("simulated", "xeon")
