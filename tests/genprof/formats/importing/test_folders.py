import numpy as np
import pytest

from genprof.errors import GenprofWarning, InputError
from genprof.formats.importing.measurements import import_measurements
from genprof.formats.phase_folders import write_phase_folder
from genprof.formats.tables.table import read_table
from genprof.formats.tables.writer import write_table

pytestmark = pytest.mark.filterwarnings("error::genprof.errors.GenprofWarning")

EVENTS = {"LLC-loads": 30, "LLC-stores": 12, "LLC-loads-misses": 5, "instructions:u": 1000}
LOG = "".join(f"{time:16.9f} {n:18,}      {event}\n" for time in (0.01, 0.02) for event, n in EVENTS.items())


def write_logs(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(LOG)
    return folder


def keys(runs):
    return [(*context, run) for context, run, _ in runs]


def test_the_authors_folder_becomes_a_table_without_options(tmp_path, cli):
    logs = write_logs(tmp_path / "logs", "canneal_1023_720_2100_perf_10.txt", "canneal_3_72_1200_perf_2.txt")
    done = cli("import", logs, "-o", tmp_path / "t.csv")
    assert (done.returncode, done.stdout) == (0, "")
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == [
        "benchmark,cache,bandwidth,frequency,run,time,instructions,llc_requests,llc_misses",
        "canneal,2,1,1.2,2,0.01,1000,42,5",
    ]
    assert keys(read_table(tmp_path / "t.csv")["canneal"]) == [(2, 1, 1.2, 2), (10, 10, 2.1, 10)]


def test_an_import_feeds_generate_as_it_is(tmp_path, cli):
    logs = write_logs(tmp_path / "logs", "fft_3_72_perf_1.txt", "fft_15_144_perf_1.txt")
    cli("import", logs, "-o", tmp_path / "t.parquet")
    done = cli("generate", tmp_path / "t.parquet", "--grid", "cache=2:4", "bandwidth=1:2", "--method", "nearest")
    header, *rows = done.stdout.splitlines()
    assert (header, len(rows)) == ("benchmark,cache,bandwidth,run,time,instructions,llc_requests,llc_misses", 12)


def test_names_without_megahertz_need_a_frequency_only_beside_names_with_it(tmp_path):
    write_logs(tmp_path, "fft_3_1023_720_perf_1.txt")
    assert keys(import_measurements(tmp_path)["fft_3"]) == [(10, 10, 1)]
    write_logs(tmp_path, "fft_3_7_72_1200_perf_1.txt")
    with pytest.raises(InputError, match="--set frequency="):
        import_measurements(tmp_path)
    assert keys(import_measurements(tmp_path, context={"frequency": 2.3})["fft_3"]) == [
        (3, 1, 1.2, 1),
        (10, 10, 2.3, 1),
    ]


def test_a_pattern_counters_and_levels_from_the_command_line(tmp_path, cli):
    write_logs(tmp_path, "fft/t4-may.log", "fft/t4-june.log", "lu/t8-may.log")
    options = ["--pattern", "{benchmark}/t{threads}-*.log", "--set", "cache=7", "--benchmark", "fft"]
    done = cli("import", tmp_path, *options, "--counter", "llc=LLC-loads+LLC-stores", "instructions")
    assert done.stdout.splitlines()[::2] == [
        "benchmark,threads,cache,run,time,llc,instructions",
        "fft,4,7,0,0.02,42,1000",
        "fft,4,7,1,0.02,42,1000",
    ]


def test_files_that_are_left_out_are_reported_once(tmp_path):
    write_logs(tmp_path, "fft_3_72_perf_1.txt", "fft_3_72_perf_2.old", "notes.txt")
    with pytest.warns(GenprofWarning, match="perf_2.old and 1 more: is not named like") as caught:
        assert len(import_measurements(tmp_path)["fft"]) == len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "frequency=2,1"], "AXIS=NUMBER"),
        (["--set", "time=2"], "cannot be an axis"),
        (["--set", "cache=9"], "other levels"),
        (["--counter", "n=instrucions"], "Did you mean 'instructions'"),
        (["--counter", "cache=instructions"], "two columns"),
        (["--pattern", "{benchmark}.log"], "does not match"),
        (["--pattern", "{benchmark"], "stray brace"),
        (["--pattern", "fft_3_{mask}_perf_1.txt"], "not a cache mask"),
    ],
)
def test_a_bad_option_gets_one_message_and_no_output(tmp_path, cli, options, message):
    done = cli("import", write_logs(tmp_path / "logs", "fft_3_72_perf_1.txt"), *options, "-o", tmp_path / "t.csv")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "t.csv").exists()


@pytest.mark.parametrize(
    ("context", "name"),
    [
        ({"cache": 10, "bandwidth": 10}, "1023_720"),
        ({"cache": 2, "bandwidth": 1, "frequency": 2.3}, "3_72_2300"),
        ({"threads": 4, "level": 0.5}, "threads=4,level=0.5"),
    ],
)
def test_phase_folders_come_back_as_runs(tmp_path, context, name):
    folder = write_phase_folder(tmp_path, "../fft", context, ends=[200, 250], rates=[1e4, 1e4 / 3])
    assert folder == tmp_path / "%2E.%2Ffft" / name
    assert (folder / "phases.txt").read_text().startswith("1,1.0,200.0,10000.0\n2,201.0,250.0,")
    assert np.loadtxt(folder / "wcet.txt") == pytest.approx([0.035, 250])
    runs = import_measurements(tmp_path)["../fft"]
    assert dict(zip(runs.axes, runs.contexts[0], strict=True)) == context
    assert runs.time == pytest.approx([0.01, 0.02, 0.03, 0.035])
    assert runs.counts[:, 0] == pytest.approx([100, 100, 100 / 3, 50 / 3])


@pytest.mark.parametrize("line", ["2,301.0,400.0,5.0", "2,201.0,400.0,0", "2,201.0,400.0"])
def test_a_faulty_phase_is_refused(tmp_path, line):
    (tmp_path / "phases.txt").write_text(f"1,1.0,200.0,5.0\n{line}\n")
    with pytest.raises(InputError, match="line 2"):
        import_measurements(tmp_path)


def test_the_authors_phases_match_an_independent_conversion(shared_data, parsec_table):
    imported = import_measurements(shared_data / "parsec-phases", benchmark="fft")["fft"]
    known = read_table(parsec_table)["fft"]
    assert keys(imported) == keys(known)
    assert imported.durations == pytest.approx(known.durations, abs=1e-6)
    assert imported.counts.sum() == pytest.approx(known.counts.sum())


def test_tables_among_logs_are_left_out_so_that_a_second_import_gives_the_same(tmp_path):
    write_logs(tmp_path, "a.log", "b.log")
    (tmp_path / "summary.csv").write_text("program,seconds\nfft,0.02\n")
    (tmp_path / "other.json").write_text('{"results": []}')
    for _ in range(2):
        with pytest.warns(GenprofWarning, match="of another kind than the logs"):
            write_table(tmp_path / "all.parquet", table := import_measurements(tmp_path, context={"cache": 2}))
        assert len(table[""]) == 2


def test_a_table_that_repeats_another_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("cache,seconds\n2,1.5\n4,1.25\n")
    (tmp_path / "b.csv").write_text("cache,seconds\n2,1.5\n4,1.3\n")
    assert len(import_measurements(tmp_path)[""]) == 4
    (tmp_path / "merged.csv").write_text("cache,seconds\n2,1.5\n4,1.25\n2,1.5\n4,1.3\n")
    with pytest.warns(GenprofWarning, match="count twice"):
        import_measurements(tmp_path)
