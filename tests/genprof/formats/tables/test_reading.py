import random
import re
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import GenprofWarning, InputError
from genprof.formats.tables import csv_sheet, sheet
from genprof.formats.tables.table import from_frame, read_table

pytestmark = pytest.mark.filterwarnings("error::genprof.errors.GenprofWarning")

AXES = ["cache", "frequency"]
CLEAN = """\
benchmark,cache,frequency,run,time,instructions,llc_misses
fft,2,1.2,0,0.0102,31204411,3120
fft,2,1.2,0,0.0203,30100200,1450
fft,2,1.2,0,0.0251,9100000,980
fft,7,2.1,0,0.0101,52000000,2000
fft,7,2.1,0,0.0152,18404611,1001
"""
HEADER, *ROWS = CLEAN.splitlines()
KNOWN = {
    "fft": (
        ("cache", "frequency"),
        ("instructions", "llc_misses"),
        [
            ((2, 1.2), 0, [0.0102, 0.0203, 0.0251], [[31204411, 3120], [30100200, 1450], [9100000, 980]]),
            ((7, 2.1), 0, [0.0101, 0.0152], [[52000000, 2000], [18404611, 1001]]),
        ],
    )
}


def contents(table):
    return {
        name: (runs.axes, runs.counters, [(c, r, p.time.tolist(), p.counts.tolist()) for c, r, p in runs])
        for name, runs in table.items()
    }


@pytest.fixture
def read(tmp_path):
    def read(data, axes=AXES, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(path, axes, **options)

    return read


def grouped(text, mark):
    return re.sub(r"(?<![\d.,])\d{4,}", lambda number: f"{int(number[0]):,}".replace(",", mark), text)


def each_line(form):
    return "".join(form.format(line) + "\n" for line in CLEAN.splitlines())


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "grouping points": grouped(GERMAN, "."),
    "grouping spaces": grouped(GERMAN, "\u202f"),
    "grouping commas": grouped(CLEAN.replace(",", "\t"), ","),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Runs of May, lab 2\n\n" + CLEAN,
    "header case and spaces": "\n".join([" Benchmark ,CACHE, Frequency,Run,Time ,Instructions,LLC Misses", *ROWS, ""]),
    "empty rows": CLEAN.replace("\nfft,7", "\n\n,,,,,,\n  \nfft,7"),
    "empty columns": each_line(",{},,"),
    "separator after rows only": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "quotes after spaces": each_line('"{}"').replace(",", '", "'),
    "pandas index": "\n".join(["," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS)), ""]),
    "pandas index read back": "\n".join(["Unnamed: 0," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS)), ""]),
    "joined with cat": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:], ""]),
    "reversed rows": "\n".join([HEADER, *ROWS[::-1], ""]),
}


@pytest.mark.parametrize("axes", [AXES, None])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, form, axes):
    assert contents(read(SAVED[form], axes)) == KNOWN


FAULTS = {
    "misspelt axis": (CLEAN.replace("frequency", "frequncy"), "no column 'frequency'.*Did you mean 'frequncy'"),
    "misspelt time": (CLEAN.replace("time", "time (s)"), r"no column 'time'.*Did you mean 'time_\(s\)'"),
    "blank": (CLEAN.replace("1450", ""), "line 3: llc_misses is blank"),
    "nan": (CLEAN.replace("1450", "NaN"), "line 3: llc_misses is 'NaN'"),
    "inf": (CLEAN.replace("0.0251", "inf"), "line 4: time is 'inf'"),
    "negative": (CLEAN.replace("1450", "-1"), "line 3: llc_misses is '-1'.*negative"),
    "text": ("Title\n" + CLEAN.replace("980\n", "980\n\n").replace("1001", "n/a"), "line 8: llc_misses is 'n/a'"),
    "zero time": (CLEAN.replace("0.0101", "0"), "line 5: time is '0'.*end of the interval"),
    "clock time": (CLEAN.replace("0.0101", "1700000000.01"), "line 5: time .*limit of 86,400"),
    "duplicate time": (CLEAN + ROWS[1] + "\n", "line 7: duplicate time 0.0203.*line 3"),
    "cut short": (CLEAN[:-12], "line 6: has 6 of the header's 7 cells"),
    "extra cell": (CLEAN.replace("0.0203", "0,0203"), "line 3: has 8 cells"),
    "unclosed quote": (CLEAN.replace("fft,7", '"fft,7', 1), "line 5: .*quote"),
    "duplicate header": (CLEAN.replace("llc_misses", "Instructions"), "two columns named 'instructions'"),
    "nameless column": (CLEAN.replace("llc_misses", ""), "line 2: column 7 has a value but no header"),
    "blank benchmark": (CLEAN.replace("fft,7", ",7"), "line 5: benchmark is blank"),
    "two decimal marks": (GERMAN.replace("0,0203", "0.0203"), "line 3: time is '0.0203'.*decimal mark"),
    "ambiguous": ("cache;frequency;time;instructions\n2;1;1;31.204\n", "line 2: instructions is '31.204'.*ambiguous"),
    "totals": (CLEAN.replace("7,2.1", "2,1.2") + "Total,9,3,0,1,99,9\n", "line 7: is a line of totals"),
    "totals below short runs": (CLEAN + "Total,9,3,0,1,99,9\n", "line 7: is a line of totals"),
    "no counter": ("cache,frequency,time\n2,1,0.01\n", "no counter"),
    "no rows": (HEADER, "no rows"),
    "no header": ("\n".join(ROWS), "line 1: no header"),
    "empty": ("", "is empty"),
    "workbook": (b"PK\x03\x04...", "workbook"),
    "cyrillic code page": (
        CLEAN.replace("fft", "\u0444\u0444\u0442").encode("cp1251"),
        "line 2: .*Save the file as UTF-8",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_place(read, fault):
    data, message = FAULTS[fault]
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(data)


def test_windows_1252_is_read_with_a_warning(read):
    with pytest.warns(GenprofWarning, match="line 2: .*Windows-1252"):
        assert list(read(CLEAN.replace("fft", "café").encode("cp1252"))) == ["café"]


def test_a_file_cut_inside_its_last_number_is_suspected(read):
    with pytest.warns(GenprofWarning, match="cut short"):
        read(CLEAN[:-3])


@pytest.mark.parametrize("name", ["NA", "007", "1e3", "None", "true"])
def test_benchmark_names_stay_text(read, name):
    assert list(read(CLEAN.replace("fft", name))) == [name]


def test_run_labels_are_numbered_in_natural_order(read):
    table = read("cache,run,time,instructions\n2,run10,0.01,5\n2,run2,0.01,7\n", ["cache"])
    assert [(run, profile.counts[0, 0]) for _, run, profile in table[""]] == [(0, 7), (1, 5)]


def jittered_rows(seed):
    rng = random.Random(seed)
    return [f"2,{step / 100 + rng.random() / 2000:.9f},{rng.randrange(10**6)}" for step in range(1, 40)]


@pytest.mark.parametrize("shuffled", [False, True])
def test_two_runs_without_a_run_column_are_not_woven_into_one(read, shuffled):
    rows = jittered_rows(1) + jittered_rows(2)
    if shuffled:
        random.Random(0).shuffle(rows)
    with pytest.raises(InputError, match=r"time starts again.*column named run"):
        read("\n".join(["cache,time,instructions", *rows, ""]), ["cache"])


@given(rows=st.permutations(jittered_rows(1)))
def test_the_rows_of_a_run_may_come_in_any_order(rows):
    frame = pd.DataFrame([row.split(",") for row in rows], columns=["cache", "time", "instructions"]).astype(float)
    assert from_frame(frame)[""].counts[:, 0].tolist() == [float(row.split(",")[2]) for row in jittered_rows(1)]


def test_a_long_first_interval_is_not_taken_for_a_second_run(read):
    rows = [f"2,{time},5" for time in (0.53, 0.5, 0.52, 0.51, 0.54)]
    assert len(read("\n".join(["cache,time,instructions", *rows, ""]), ["cache"])[""]) == 1


def test_an_axis_that_the_grid_does_not_name_never_becomes_a_counter(read):
    with pytest.raises(InputError, match=r"'threads' is an axis.*1.2 to 2.1.*Add it to the grid"):
        read(CLEAN.replace("frequency", "threads").replace("fft,7", "fft,2"), ["cache"])
    with pytest.warns(GenprofWarning, match="'frequency' is always 1.2"):
        assert read(CLEAN.replace("2.1", "1.2"), ["cache"])["fft"].counters == ("instructions", "llc_misses")


def test_columns_may_come_in_any_order(read):
    frame = pd.DataFrame([row.split(",") for row in ROWS], columns=HEADER.split(","))
    for order in (sorted(frame), ["time", *frame.columns.drop("time")]):
        for axes in (AXES, None):
            assert contents(read(frame[order].to_csv(index=False), axes)) == KNOWN


def test_a_steady_counter_stays_a_counter_and_keeps_its_capitals(read):
    assert read("cache,time,work,LLC-loads\n2,1,5,0\n2,2,5,0\n", ["cache"])[""].counters == ("work", "LLC-loads")


def test_running_totals_are_suspected(read):
    with pytest.warns(GenprofWarning, match="running total"):
        read("cache,time,instructions\n" + "".join(f"2,{n},{n * 1000}\n" for n in range(1, 20)), ["cache"])


def test_platforms_are_never_pooled(read):
    text = "cache,time,instructions,source,platform,host\n2,1,5,measured,old,a\n3,1,7,simulated,new,b\n"
    with pytest.raises(InputError, match=r"2 platforms \('new', 'old'\)"):
        read(text, ["cache"])
    with pytest.raises(InputError, match="Did you mean 'new'"):
        read(text, ["cache"], platform="nwe")
    table = read(text, ["cache"], platform="new")
    assert (table.platform, table.source, table[""].counts.tolist()) == ("new", "simulated", [[7]])


def test_partly_simulated_data_counts_as_simulated(read):
    with pytest.warns(GenprofWarning, match="mixes"):
        assert read("cache,time,n,source\n2,1,5,measured\n3,1,7,simulated\n", ["cache"]).source == "simulated"
    assert read(CLEAN).source is None


@pytest.mark.parametrize(("module", "limit"), [(csv_sheet, "MAX_CSV_BYTES"), (sheet, "MAX_ROWS")])
def test_a_table_past_a_limit_is_refused(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 4)
    with pytest.raises(InputError, match="limit of 4"):
        read(CLEAN)


def test_a_frame_is_checked_like_a_file(tmp_path):
    (tmp_path / "table.csv").write_text(CLEAN)
    frame = pd.read_csv(tmp_path / "table.csv").astype({"benchmark": "category", "frequency": "float32"})
    assert contents(from_frame(frame)) == contents(from_frame(frame.set_index(AXES))) == KNOWN
    frame.loc[3, "llc_misses"] = None
    with pytest.raises(InputError, match="index 3: llc_misses is blank"):
        from_frame(frame[1:])


@given(edits=st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(',;"\n\t.-e0 é\0', max_size=3))))
def test_damage_gives_a_table_or_a_message(tmp_path, edits):
    text = CLEAN
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=GenprofWarning):
        try:
            table = read_table(tmp_path / "table.csv")
        except InputError as error:
            assert "table.csv" in str(error)
        else:
            assert all((runs.counts >= 0).all() and (runs.time > 0).all() for runs in table.values())


@pytest.mark.parametrize(
    "title", ["Date,2024-03-01\nTime,14:02\n", "Cache,20,8", "Measured;time;;;", "cache, time, rate"]
)
def test_a_title_with_numbers_or_the_word_time_is_no_header(tmp_path, title):
    (tmp_path / "t.csv").write_text(f"{title}\ncache,run,time,instructions\n2,0,0.01,5\n2,0,0.02,6\n")
    assert read_table(tmp_path / "t.csv")[""].counts.tolist() == [[5], [6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('cache,time,instructions,note\n2,0.01,5,"odd\n2,0.02,6,\n2,0.03,7,\n', "line 2: .*unclosed quote"),
        ("2,0.01,5\ncache,time,instructions\n2,0.02,6\n", "line 1: no header"),
        ("cache,time,instructions\n2,0.01,5\ncache,run,time,instructions\n3,0,0.01,6\n", "line 3: has 4 cells"),
    ],
)
def test_no_row_is_lost_to_a_quote_or_a_later_header(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv")


def test_times_in_milliseconds_are_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("cache,time,instructions\n2,10,5\n2,20,6\n")
    with pytest.warns(GenprofWarning, match="milliseconds"):
        read_table(tmp_path / "t.csv")
