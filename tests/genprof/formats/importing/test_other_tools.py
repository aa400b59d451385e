"""pqos, PCM and likwid, on logs written here after their sources; hyperfine for real; tables of times; phases."""

import json
import shutil
import subprocess
import warnings

import pytest

import genprof
from genprof import GenprofWarning, InputError


@pytest.fixture
def load(tmp_path):
    def load(text, name="log.csv", **options):
        (tmp_path / name).write_text(text)
        return genprof.import_measurements(tmp_path / name, **{"context": {"cache": 2}} | options)

    with warnings.catch_warnings(action="error", category=GenprofWarning):
        warnings.filterwarnings("ignore", ".*(no single count of instructions|likwid leaves out)")
        yield load


def pqos(samples, tenths=1, header="Time,Core,IPC,LLC Misses,LLC[KB],MBL[MB/s],MBR[MB/s]"):
    stamps = (f"2024-05-17 09:30:{(7 + step * tenths) // 10:02}" for step in range(samples))
    rows = (
        f'{at},"0,1",1.10,{n},512.0,10.0,0.0\n{at},"2",0.50,{100 * n},64.0,5.0,0.0\n' for n, at in enumerate(stamps)
    )
    return f"NOTE:  Mixed use of MSR and kernel interfaces\n{header}\n{''.join(rows)}"


@pytest.mark.parametrize("tenths", [1, 3, 10, 20])
def test_pqos_gives_its_interval_away_and_its_first_sample_covers_no_time(load, tenths):
    runs = load(pqos(25, tenths))[""]
    assert runs.counters == ("llc_misses", "local_bytes", "remote_bytes")
    assert (len(runs.time), runs.time[0]) == (24, pytest.approx(tenths / 10))
    assert runs.counts[1].tolist() == pytest.approx([202, 1.5 * tenths * 2**20, 0])


def test_pqos_with_one_group_a_header_without_a_comma_and_two_runs(load):
    text = pqos(25, header="Time,Core,IPC,LLC Misses,LLC[KB]   MBL[MB/s],MBR[MB/s]")
    runs = load(text * 2, cpu="0,1")[""]
    assert (len(runs), runs.counts[0].tolist()) == (2, [1, 2**20, 0])


def test_pqos_that_cannot_be_timed_or_read_is_refused(load):
    with pytest.raises(InputError, match="--interval"):
        load(pqos(3))
    assert load(pqos(3), interval=0.1)[""].time.tolist() == [0.1, 0.2]
    with pytest.raises(InputError, match="not stamped every 1 s"):
        load(pqos(25), interval=1)
    with pytest.raises(InputError, match="line 9: LLC Misses is 'x'"):
        load(pqos(25).replace(",300,", ",x,"))
    with pytest.raises(InputError, match="no row for Core 2"):
        load("".join(line for line in pqos(25).splitlines(True) if ",300," not in line))
    with pytest.warns(GenprofWarning, match="cut short"):
        assert len(load(pqos(25)[:-20])[""].time) == 23


def pcm(groups=("System", "Core0 (Socket 0)", "Core1 (Socket 0)")):
    """The first sample is half as long as the rest. Group n retires n million instructions, and so on."""
    names = ["EXEC", "L3MISS", "L2MISS", "TEMP", "INST", "ACYC", "TIME(ticks)"]
    lines = [["System"] * 2 + [group for group in groups for _ in names], ["Date", "Time", *names * len(groups)]]
    for stamp, ticks in (
        ("2024-05-17,23:59:59.900", 100),
        ("2024-05-18,00:00:00.000", 200),
        ("2024-05-18,00:00:00.100", 200),
    ):
        cells = [f"0.5,{n / 4},{n / 2},N/A,{n},{2 * n},{ticks}" for n in range(len(groups), 0, -1)]
        lines.append([stamp, *cells])
    return "\n".join(",".join(line) + "," for line in lines)


def test_pcm_gives_the_system_or_one_core(load):
    runs = load(pcm())[""]
    assert runs.counters == ("instructions", "llc_requests", "llc_misses", "cycles")
    assert runs.time.tolist() == pytest.approx([0.05, 0.15, 0.25])
    assert runs.counts[0].tolist() == [3e6, 1.5e6, 0.75e6, 6e6]
    assert load(pcm(), cpu=1)[""].counts[0, 0] == 1e6
    assert load(pcm(["Core0 (Socket 0)", "Core4 (Socket 1)"]) + "done, bye\n")[""].counts[:, 0].tolist() == [3e6] * 3


def test_a_damaged_pcm_log_is_refused(load):
    with pytest.raises(InputError, match=r"line 3: has \d+ cells"):
        load(pcm().replace("N/A,", "", 2))
    with pytest.raises(InputError, match=r"no cpu '7'.*'0', '1'"):
        load(pcm(), cpu=7)
    with pytest.raises(InputError, match="other tools are not read"):
        load(pcm().replace("INST", "READ"))
    with pytest.raises(InputError, match="--thread does not apply"):
        load(pcm(), thread="main")


LIKWID = """CPU name:\tIntel(R) Xeon(R)
# HWThreads: 2|5
# GID|EventCount|CpuCount|Total runtime [s]|L2_MISS|INSTR_RETIRED_ANY
1 2 2 0.1001 1.0 2.0 300.0 4e+02
the program says 1 2
1 2 2 0.2003 5.0 6.0 700.0 800.0
"""


@pytest.mark.parametrize("commas", [False, True])
def test_likwid_lists_each_event_for_every_cpu(load, commas):
    text = LIKWID.replace(": ", ",").replace("|", ",").replace(" ", ",").replace("#,", "# ") if commas else LIKWID
    runs = load(text := text.replace("Total,runtime,", "Total runtime "))[""]
    assert (runs.counters, runs.time.tolist()) == (("instructions", "L2_MISS"), [0.1001, 0.2003])
    assert runs.counts.tolist() == [[700, 3], [1500, 11]]
    assert load(text, cpu=5)[""].counts.tolist() == [[400, 2], [800, 6]]


def test_of_likwids_metrics_only_amounts_are_counts(load):
    metrics = LIKWID.replace("EventCount", "MetricsCount").replace("INSTR_RETIRED_ANY", "CPI")
    with pytest.raises(InputError, match="only rates and ratios"):
        load(metrics)
    with pytest.warns(GenprofWarning, match="only volumes"):
        runs = load(metrics.replace("L2_MISS", "L3 data volume [GBytes]"))[""]
    assert (runs.counters, runs.counts.tolist()) == (("l3_data_volume_bytes",), [[3e9], [11e9]])


def test_a_damaged_likwid_timeline_is_refused(load):
    with pytest.raises(InputError, match="line 4: does not have"):
        load(LIKWID.replace(" 4e+02", ""))
    with pytest.raises(InputError, match="line 4: L2_MISS is '-'"):
        load(LIKWID.replace(" 2.0 ", " - "))
    with pytest.raises(InputError, match="line 4: the time is 'nan'"):
        load(LIKWID.replace("0.1001", "nan"))
    header = LIKWID.splitlines(True)[2]
    with pytest.raises(InputError, match="several groups"):
        load(LIKWID.replace(header, header * 2))


@pytest.mark.skipif(not shutil.which("hyperfine"), reason="needs hyperfine")
def test_a_real_scan_of_two_commands_gives_two_benchmarks_of_times(tmp_path, cli):
    scan = [
        "-N",
        "-r2",
        "-L",
        "threads",
        "1,2",
        "-L",
        "size",
        "0.5,8",
        "true {threads} {size}",
        "echo -t{threads} {size}",
    ]
    subprocess.run(["hyperfine", *scan, "--export-json", tmp_path / "scan.json"], check=True, capture_output=True)
    assert cli("import", tmp_path / "scan.json", "-o", tmp_path / "times.csv").returncode == 0
    table = genprof.read_table(tmp_path / "times.csv")
    assert set(table) == {"true * *", "echo * *"}
    for result in json.loads((tmp_path / "scan.json").read_text())["results"]:
        runs = table[f"{result['command'].split()[0]} * *"]
        context = [float(result["parameters"][axis]) for axis in runs.axes]
        assert runs.select([context]).durations.tolist() == pytest.approx(result["times"])


def test_hyperfines_failed_runs_and_textual_parameters_are_not_pooled(load):
    results = [
        {"command": "sort", "times": [1, 9], "exit_codes": [0, 1], "parameters": {"n": "4", "order": order}}
        for order in ("up", "down")
    ]
    with pytest.warns(GenprofWarning, match="failed are left out|order is not always a number"):
        table = load(json.dumps({"results": results}), "scan.json")
    assert [runs.durations.tolist() for runs in table.values()] == [[1], [1]]
    for broken in ('{"results": [{"command": "x"}]}', '{"results": [{"comm', '{"results": 3}'):
        with pytest.raises(InputError, match="not as hyperfine writes it"):
            load(broken, "scan.json")


def test_a_table_of_times_gains_an_axis_and_keeps_its_source(load):
    table = load("benchmark,threads,seconds,source\nfft,1,2.5,simulated\nfft,1,2.6,simulated\nfft,2,1.5,simulated\n")
    runs = table["fft"]
    assert (table.source, runs.axes, runs.counters) == ("simulated", ("threads", "cache"), ())
    assert runs.durations.tolist() == [2.5, 2.6, 1.5]


def test_phases_by_the_millisecond_are_known_by_their_wcet(load, tmp_path):
    phases = "1, 1, 500000000, 290000.0\n"
    with pytest.warns(GenprofWarning, match="low enough to be by the millisecond"):
        load(phases, "phases.txt")
    (tmp_path / "wcet.txt").write_text("2.1\n")
    with pytest.warns(GenprofWarning, match="they are read so"):
        assert load(phases, "phases.txt")[""].durations == pytest.approx([1.724], abs=1e-3)
    (tmp_path / "wcet.txt").write_text("60\n")
    with pytest.raises(InputError, match=r"last 1724 s, but wcet\.txt says 60 s"):
        load(phases, "phases.txt")


@pytest.mark.parametrize(
    "options",
    [
        {"context": ["cache"]},
        {"context": {"cache": "2"}},
        {"counters": ["instructions"]},
        {"counters": {"n": 3}},
        {"benchmark": 7},
        {"pattern": 7},
        {"cpu": 1.5},
        {"interval": 0},
    ],
)
def test_a_wrong_argument_says_what_it_must_be(load, options):
    with pytest.raises(InputError, match="must be"):
        load(LIKWID, **options)


def test_a_likwid_row_behind_the_programs_output_is_read_and_its_numbers_are_not(load):
    noisy = LIKWID.replace("the program says 1 2\n", "4 5 6 7\nstep 1 2 2 3\nworking...")
    assert load(noisy)[""].counts.tolist() == [[700, 3], [1500, 11]]


def test_a_lost_sample_is_pointed_out_for_every_tool(load):
    with pytest.warns(GenprofWarning, match="line 7: .*a row is missing"):
        load(LIKWID + "1 2 2 0.4004 5.0 6.0 700.0 800.0\n")
    last = pcm().splitlines()[-1]
    with pytest.warns(GenprofWarning, match="line 6: .*a row is missing"):
        assert load(f"{pcm()}\n{last.replace('00.100', '00.300')}")[""].time[0] == pytest.approx(0.05)
    with pytest.warns(GenprofWarning, match="a sample is missing"):
        load("".join(line for line in pqos(40, 10).splitlines(True) if ":30:20," not in line))


def test_pcm_with_semicolons_a_damaged_date_or_another_interval(load):
    assert load(pcm().replace(",", ";"))[""].counts.tolist() == load(pcm())[""].counts.tolist()
    with pytest.raises(InputError, match=r"line 3: .*is no time"):
        load(pcm().replace("2024-05-17", "done2024-05-17"))
    with pytest.warns(GenprofWarning, match=r"stamped 0\.1 s apart, and are taken for 1 s"):
        load(pcm(), interval=1)


def test_a_wcet_that_cannot_be_read_costs_only_the_check(load, tmp_path):
    (tmp_path / "wcet.txt").write_text("\n")
    with pytest.warns(GenprofWarning, match=r"wcet\.txt: .*not checked"):
        assert load("1,1,500,1000\n", "phases.txt")[""].durations == pytest.approx([0.5])


def test_scans_of_different_commands_are_not_pooled_silently(tmp_path):
    for number, command in enumerate(["fft -p1", "fft -p2", "sort -p3"]):
        result = {"command": command, "times": [1], "parameters": {"threads": command[-1]}}
        (tmp_path / f"{number}.json").write_text(json.dumps({"results": [result]}))
    with pytest.warns(GenprofWarning, match=r"2\.json: timed another command") as caught:
        genprof.import_measurements(tmp_path)
    assert len(caught) == 1
