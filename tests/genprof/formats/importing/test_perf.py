import os
import re
import shutil
import subprocess
import sys
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import GenprofWarning, InputError
from genprof.formats.importing.measurements import import_measurements
from genprof.formats.importing.perf.rows import parse_row


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "log.txt").write_text(text, encoding="utf-8")
        return import_measurements(tmp_path / "log.txt", context={"cache": 2}, **options)[""]

    with warnings.catch_warnings(action="error", category=GenprofWarning):
        yield load


def log(*intervals):
    """Text rows 10 ms apart, from lists of `count event`."""
    rows = ((step / 100, *row.split("  ", 1)) for step, interval in enumerate(intervals, 1) for row in interval)
    return "".join(f"{time:16.9f} {count:>18}      {event}\n" for time, count, event in rows)


@pytest.mark.parametrize(
    "row",
    [
        "0.010,5000,,instructions,9900000,100,00,,",
        "     0.010000000              5,000      instructions:u   #    1.34  insn per cycle",
        "     0.010000000              5.000      cpu_core/instructions/u",
        "     0.010000000              5 000 instructions",
        "     0.010000000,5000,,instructions",
        "     0.010000000,5000,instructions",
        "0.010000000;5000;;instructions:uH;9900000;100.00;1.07;insn per cycle",
        "0.010000000\tS0-D0-C1\t2\t5000\t\tinstructions\t9900000\t100.00\t\t",
        "0.010000000,5000,,instructions,0.00%,9900000,100.00,,",
        "loading...     0.010000000              5,000      instructions",
        '{"interval" : 0.010000000, "counter-value" : "5000,00", "event" : "instructions", "pcnt-running" : 100,00}',
        '{"interval": 1e-2, "cpu": "0", "counter-value": "5000.000000", "unit": "", "event": "instructions"}',
    ],
)
def test_every_form_of_a_row_gives_the_same_interval(load, row):
    runs = load(row + "\n")
    assert (runs.counters, runs.time.tolist(), runs.counts.tolist()) == (("instructions",), [0.01], [[5000]])


@given(st.integers(0, 10**12), st.sampled_from([",.", ".,", " ,", "\u202f,", "\u2019.", "\u066c\u066b"]), st.booleans())
def test_digits_of_any_locale(hundredths, marks, decimals):
    text = f"{hundredths / 100:,.2f} msec" if decimals else f"{hundredths:,}     "
    row = parse_row(f"     1.000000001  {text.translate(str.maketrans(',.', marks))} task-clock   # 1,0 CPUs")
    assert (row.event, row.reading) == ("task-clock", hundredths / 100 if decimals else hundredths)


def test_decimal_commas_and_commas_in_an_event_shift_no_field():
    row = parse_row("0.052909252,40,02,msec,cpu/event=0x3c,umask=1/,40024568,55,50,0,CPUs utilized")
    assert (row.reading, row.event, row.percent) == (40.02, "cpu/event=0x3c,umask=1/", 55.5)


@pytest.mark.parametrize(
    "row", ['0.020000000,"1,007",,instructions,9,100.00', "0.020000000;1.007;;instructions;9;100,00"]
)
def test_a_spreadsheets_thousands_are_not_read_as_decimals(load, row):
    with pytest.raises(InputError, match="line 2"):
        load(f"0.010000000,5,,instructions,9,100.00\n{row}\n0.030000000,5,,instructions,9,100.00\n")


def test_cpus_and_kinds_of_core_are_summed(load):
    text = (
        "0.010000000,CPU0,5,,cpu_core/instructions/,9,100.00\n"
        "0.010000000,CPU1,7,,cpu_atom/instructions/,9,100.00\n"
        "0.010000000,CPU1,<not counted>,,cpu_core/instructions/,0,0.00\n"
    )
    assert load(text).counts.tolist() == [[12]]


def test_events_that_differ_in_modifiers_are_not_summed(load):
    text = log(["9  instructions", "6  instructions:u", "3  instructions:k"])
    assert load(text).counters == ("instructions", "instructions:u", "instructions:k")
    assert load(text, counters={"n": "instructions:k+instructions:u"}).counts.tolist() == [[9]]
    with pytest.raises(InputError, match="not in the log"):
        load(log(["6  instructions:u"]), counters={"n": "instructions:k"})


def test_not_supported_is_never_zero(load):
    text = log(["<not supported>  LLC-loads", "5  instructions"])
    with pytest.warns(GenprofWarning, match="LLC-loads is <not supported>"):
        assert load(text).counters == ("instructions",)
    with pytest.raises(InputError, match=r"LLC-loads.*<not supported>"):
        load(text, counters={"loads": "LLC-loads"})
    with pytest.raises(InputError, match="no event was counted"):
        load(log(["<not supported>  instructions"]))


def test_not_counted_is_zero_only_while_the_program_sleeps(load):
    assert load(log(["4  instructions"], ["<not counted>  instructions"])).counts.tolist() == [[4], [0]]
    with pytest.warns(GenprofWarning, match="not counted in some intervals"):
        starved = load(log(["4  instructions"], ["<not counted>  instructions   (0.00%)"], ["8  instructions"]))
    assert starved.counts[:, 0] == pytest.approx([4, 6, 8])


@pytest.mark.parametrize("share", ["(0.00%)", "(100.00%)"])
def test_a_sleep_does_not_turn_an_event_that_was_never_counted_into_zeros(load, share):
    awake = ["4  instructions", f"<not counted>  LLC-loads   {share}"]
    with pytest.warns(GenprofWarning, match="LLC-loads is <not counted>"):
        runs = load(log(awake, ["<not counted>  instructions", "<not counted>  LLC-loads"], awake))
    assert (runs.counters, runs.counts.tolist()) == (("instructions",), [[4], [0], [4]])


def test_a_starved_interval_takes_no_rate_from_a_sleep(load):
    rows = [
        "4  instructions",
        "<not counted>  instructions",
        "<not counted>  instructions   (0.00%)",
        "4  instructions",
    ]
    with pytest.warns(GenprofWarning, match="not counted in some intervals"):
        assert load(log(*([row] for row in rows))).counts[:, 0] == pytest.approx([4, 0, 4, 4])
        rows[1] = rows[3] = "0  instructions"
        assert load(log(*([row] for row in rows))).counts[:, 0].tolist() == [4, 0, 0, 0]


def test_multiplexing_is_reported(load):
    with pytest.warns(GenprofWarning, match="multiplexed instructions"):
        load(log(["4  instructions     (49,90%)"]))


def test_runs_split_where_time_starts_again_and_the_programs_output_is_passed_over(load):
    run = log(["4  instructions"], ["5  instructions"])
    noisy = run.replace("\n", "\n0.015000000 42 apples\n1.5, 2, 3\n", 1)
    runs = load(noisy + "       0.020000001 seconds time elapsed\n" + run)
    assert (runs.runs.tolist(), runs.counts[:, 0].tolist()) == ([0, 1], [4, 5, 4, 5])


def test_no_interval_is_dropped_silently(load):
    text = log(*[[f"{n}  instructions", "1  cycles"] for n in (111, 222, 333)])
    with pytest.raises(InputError, match=r"line 3: .*no readable row for instructions"):
        load(text.replace("222", "hello\n222"))
    with pytest.raises(InputError, match=r"line 2: .*no readable row"):
        load(log(*[[f"{n}  instructions"] for n in (111, 222, 333)]).replace("222", "hello\n222"))
    with pytest.warns(GenprofWarning, match="line 5: the log is cut short"):
        assert load(text[:-4]).counts.tolist() == [[111, 1], [222, 1]]


def test_a_file_without_intervals_is_refused(load):
    with pytest.raises(InputError, match="perf stat -I"):
        load(
            " Performance counter stats for 'ls':\n\n  1,234  instructions\n\n       0.001000000 seconds time elapsed\n"
        )


# An event as the log names it, the separator and position of its count, and the intervals of each run.
SHARED_LOGS = {
    "append-two-runs.txt": ("cycles", None, 1, [1, 20]),
    "arm-percpu.txt": ("instructions", None, 2, [8]),
    "csv-10ms-llc.csv": ("instructions", ",", 1, [33]),
    "csv-newline-in-unit.csv": ("Joules", ",", 1, [93]),
    "csv-old-4-fields.csv": ("cache-misses", ",", 1, [28]),
    "dot-grouping-not-supported.txt": ("cache-references", None, 1, [39]),
    "empty-run-then-run.txt": ("LLC-loads", None, 1, [48]),
    "hybrid-core-atom.txt": ("cpu_core/instructions/", None, 1, [9]),
    "program-output-mixed.txt": ("unc_m2m_directory_lookup.state_i", None, 1, [51]),
    "tab-percpu.tsv": ("cs", "\t", 2, [1]),
    "user-suffix-multiplexed.txt": ("instructions:u", None, 1, [18]),
}


@pytest.mark.filterwarnings("ignore::genprof.errors.GenprofWarning")
@pytest.mark.parametrize("name", SHARED_LOGS)
def test_other_peoples_logs_add_up_to_their_columns(shared_data, name):
    event, separator, position, lengths = SHARED_LOGS[name]
    path = shared_data / "perf-stat" / name
    rows = [cells for line in path.read_text().splitlines() if event in (cells := line.split(separator))]
    total = sum(float(cells[position] if separator else re.sub("[.,]", "", cells[position])) for cells in rows)
    runs = import_measurements(path, counters={"n": event.replace("Joules", "power/energy-ram/")})[""]
    assert [len(profile.time) for _, _, profile in runs] == lengths
    assert runs.counts.sum() == pytest.approx(total, rel=1e-12)
    assert set(runs.time) == {float(cells[0]) for cells in rows}


@pytest.fixture(scope="module")
def locales(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locales")
    if shutil.which("localedef"):
        subprocess.run(["localedef", "-i", "fr_FR", "-f", "ISO-8859-1", folder / "fr_FR"], capture_output=True)
    return folder


@pytest.mark.filterwarnings("ignore::genprof.errors.GenprofWarning")
@pytest.mark.parametrize("locale", ["C", "fr_FR"])
@pytest.mark.parametrize("form", [[], ["-x,"], ["-j"]], ids=["text", "csv", "json"])
def test_this_machines_perf_agrees_with_its_own_summary(tmp_path, locales, locale, form):
    if not shutil.which("perf") or not (locale == "C" or (locales / locale).exists()):
        pytest.skip("needs perf and the sources of the French locale")
    path = tmp_path / "log"
    program = [sys.executable, "-S", "-c", "import time; b'1' * 30_000_000; time.sleep(0.05)"]
    command = [
        "perf",
        "stat",
        "-I",
        "20",
        "--summary",
        *form,
        "-e",
        "page-faults,task-clock",
        "-o",
        path,
        "--",
        *program,
    ]
    done = subprocess.run(command, env={**os.environ, "LOCPATH": str(locales), "LC_ALL": locale}, capture_output=True)
    if done.returncode:
        pytest.skip(f"perf cannot count here: {done.stderr[:200]}")
    *rows, summary = [
        line
        for line in path.read_text("latin-1").splitlines()
        if re.search(r"[ ,\"]page-faults", line) and "stats for" not in line
    ]
    total = re.search(r"\d[\d\s]*", summary)[0]
    runs = import_measurements(path)[""]
    assert (runs.counters, len(runs.time)) == (("page-faults", "task-clock"), len(rows))
    assert runs.counts[:, 0].sum() == int(re.sub(r"\s", "", total))


def test_a_progress_bar_before_every_interval_costs_no_event(load):
    rows = log(*[["5  instructions", "1  cycles"]] * 3).splitlines(keepends=True)
    runs = load("".join(f"\rdone: 10%{row}" if "instructions" in row else row for row in rows))
    assert (runs.counters, runs.counts.tolist()) == (("instructions", "cycles"), [[5, 1]] * 3)


@pytest.mark.parametrize("output", ["0.123456789,0.987654321,1.5", "     3.141592654", "0.000000001\t5\t7"])
def test_a_number_that_the_program_prints_does_not_split_the_run(load, output):
    first, second, third = log(*[["5  instructions"]] * 3).splitlines()
    runs = load("\n".join([first, output, second, output, third, ""]))
    assert (len(runs), runs.time.tolist()) == (1, [0.01, 0.02, 0.03])


def test_not_supported_on_a_core_that_did_work_is_not_zero(load):
    rows = ["5  cpu_core/instructions/", "3  cpu_core/LLC-loads/", "<not supported>  cpu_atom/LLC-loads/"]
    assert load(log([*rows, "<not counted>  cpu_atom/instructions/"])).counts.tolist() == [[5, 3]]
    with pytest.warns(GenprofWarning, match="LLC-loads is <not supported>"):
        assert load(log([*rows, "7  cpu_atom/instructions/"])).counts.tolist() == [[12]]


def test_a_cgroup_does_not_hide_multiplexing():
    assert parse_row("0.010000000,5,,instructions,/user.slice,9900000,50.00,,").percent == 50


def test_lines_lost_in_the_middle_are_pointed_out(load):
    rows = log(*[["5  instructions"]] * 30).splitlines(keepends=True)
    with pytest.warns(GenprofWarning, match=r"at 0\.260000000: .*lines before it are missing"):
        assert len(load("".join(rows[:10] + rows[25:])).time) == 15
