"""Running and counting real programs."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.system import require_program, wait_until
from tests.workers.machines import CORE, agent_pid, findings, is_running, journal_entries, run_once
from workers.hosts.base import HostError, RunFailedError
from workers.hosts.machine.result import LATE_SAMPLES

HOSTILE = ['it\'s "quoted"', "$(touch pwned)", "`touch pwned`; a b", "{value} %s \\ \n é☃", "", "*"]
TOUCH_PAGES = (
    "import mmap, time\nmmap.mmap(-1, 4096 * 40000)[::4096] = bytes(40000)\nwhile time.process_time() < 1: pass"
)


def python(source, *arguments):
    return [sys.executable, "-S", "-c", source, *arguments]


@pytest.fixture(params=["ssh", "local"])
def either_host(request, make_host, tmp_path):
    def make(*arguments, **table):
        kind = {"kind": "local"} if request.param == "local" else {}
        host = make_host(*arguments, directory=str(tmp_path), **kind, **table)
        host.open()
        return host

    return make


def test_a_run_is_sampled_on_the_beat_until_it_ends(either_host):
    result = run_once(either_host(["sleep", "0.5"], counters=["task-clock", "page-faults"]))
    profile = result.profile
    assert profile.duration >= 0.5
    assert np.all(np.diff(profile.time) > 0)
    # A loaded machine delays samples, but never adds any.
    assert 5 <= len(profile.time) <= profile.duration / 0.01 + 1
    assert np.median(profile.counts, axis=0).tolist() == [0, 0]
    assert np.all(profile.counts.sum(axis=0) > 0)
    assert result.record["exit_status"] == 0
    assert result.record["counted_fraction"] == {"task-clock": 1, "page-faults": 1}
    assert (result.record["killed"], result.record["share_on_core"]) == ([], pytest.approx(1, abs=0.02))
    assert set(result.warnings) <= {LATE_SAMPLES}


def test_a_run_has_its_own_core_directory_environment_input_and_warm_up(either_host, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/input").write_text("fed")
    source = (
        "import json, os, sys\n"
        "cores = [sorted(os.sched_getaffinity(pid)) for pid in (0, os.getppid())]\n"
        "print(json.dumps([sys.argv[1:], os.environ['NOTE'], sys.stdin.read(), cores]), file=open('log', 'a'))"
    )
    benchmark = {"directory": "work", "input": "input", "warmup": 2, "environment": {"NOTE": HOSTILE[1]}}
    run_once(either_host(python(source, *HOSTILE), benchmark=benchmark))
    agents = sorted(os.sched_getaffinity(0) - {CORE}) or [CORE]
    lines = [json.loads(line) for line in (tmp_path / "work/log").read_text().splitlines()]
    assert [line[:3] for line in lines] == [[HOSTILE, HOSTILE[1], "fed"]] * 3
    assert all(own == [CORE] and set(parents) <= set(agents) for *_, (own, parents) in lines)
    assert not list(tmp_path.rglob("pwned"))


def test_hostile_names_stay_text(make_host, tmp_path):
    name, state = "a'b\" $(touch pwned) `touch pwned`", tmp_path / "st ate $(touch pwned)"
    interpreter = tmp_path / "py'thon $(touch pwned)"
    interpreter.symlink_to(os.path.realpath(sys.executable))
    table = {"campaign": name, "state_directory": str(state), "python": str(interpreter), "directory": str(tmp_path)}
    host = make_host(benchmark={"name": name}, **table)
    assert f"benchmark {name}" in findings(host.open(), "ok")
    assert host.call("measure", benchmark=name, context={"level": 1})["exit_status"] == 0
    assert is_running(agent_pid(state))
    assert not list(tmp_path.rglob("pwned"))


@pytest.mark.parametrize(
    "script, message",
    [
        ("echo oops >&2; exit 7", "exited with status 7. Its stderr ends:\noops"),
        ("kill -9 $$", "killed by signal 9"),
        ("echo stuck >&2; sleep 60", "timeout of 1 s. Its stderr ends:\nstuck"),
        ("echo $TOKEN >&2; false", r"ends:\n\$TOKEN$"),
    ],
)
def test_a_failed_run_gives_its_stderr_and_no_profile(make_host, script, message):
    host = make_host(["sh", "-c", script], benchmark={"timeout": 1, "environment": {"TOKEN": "not-for-the-logs"}})
    host.open()
    with pytest.raises(RunFailedError, match=message):
        run_once(host)


def test_a_file_that_is_no_program_is_a_failed_run(make_host, tmp_path):
    (tmp_path / "text").write_text("words")
    (tmp_path / "text").chmod(0o755)
    host = make_host([str(tmp_path / "text")])
    host.open()
    with pytest.raises(RunFailedError, match=r"could not be started.*Exec format"):
        run_once(host)


def test_flooding_both_streams_blocks_nothing(make_host):
    host = make_host(["sh", "-c", "head -c 10485760 /dev/zero; yes | head -c 10485760 >&2; echo last >&2; exit 3"])
    host.open()
    with pytest.raises(RunFailedError, match="status 3") as failure:
        run_once(host)
    assert str(failure.value).endswith("y\nlast")
    assert len(str(failure.value)) < 5000


def test_whatever_a_run_leaves_behind_is_ended(either_host, tmp_path):
    host = either_host(["sh", "-c", "sleep 60 & echo $! > pids; env -i setsid sleep 60 & echo $! >> pids"])
    run_once(host)
    assert [is_running(int(pid)) for pid in (tmp_path / "pids").read_text().split()] == [False, False]
    host.close()
    assert not journal_entries(tmp_path / "state")


@pytest.mark.parametrize("script", ["sleep 60 & sleep 0.1", "(setsid sleep 60 &); sleep 0.1"])
def test_work_that_is_killed_at_the_end_is_named(make_host, script):
    host = make_host(["sh", "-c", script], kind="local")
    host.open()
    result = run_once(host)
    assert len(result.record["killed"]) == 1
    assert any(f"{result.record['killed'][0]!r} still ran" in said for said in result.warnings)


def test_a_stalled_agent_is_warned_of(make_host):
    host = make_host(["sh", "-c", "kill -STOP $PPID; sleep 0.4; kill -CONT $PPID"], kind="local")
    host.open()
    result = run_once(host)
    assert LATE_SAMPLES in result.warnings
    assert result.record["longest_interval"] >= 0.4


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs a second CPU")
def test_a_program_that_leaves_its_core_is_warned_of(make_host):
    host = make_host(["taskset", "-c", str(min(os.sched_getaffinity(0))), *python("sum(range(10**6))")], kind="local")
    host.open()
    result = run_once(host)
    assert result.record["share_on_core"] < 0.9
    assert any(f"moved itself off CPU {CORE}" in said for said in result.warnings)


def test_check_names_what_is_missing(make_host):
    host = make_host(["/no/such/program"], counters=["page-falts", "page-faults"], core=4000, knobs={"levl": {}})
    report = host.check()
    missing = findings(report, "missing")
    assert set(missing) == {"benchmark program", "counter page-falts", "core", "axis level"}
    assert "Did you mean 'page-faults'?" in missing["counter page-falts"]
    assert "Did you mean 'level'?" in findings(report, "warning")["knob levl"]


def test_a_missing_directory_hides_no_other_finding_and_stops_no_restore(make_host, tmp_path):
    host = make_host(["./program"], directory=str(tmp_path / "absent"))
    report = host.check()
    assert set(findings(report, "missing")) == {"directory"}
    assert "axis level" in findings(report, "ok")
    assert host.restore() == []


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs a second CPU")
def test_a_core_that_logins_are_kept_off_can_be_named(make_host, make_sshd):
    # As isolcpus does.
    login = min(os.sched_getaffinity(0))
    table = make_sshd(prefix=["taskset", "-c", str(login)]).host_table()
    source = f"import os; assert [os.sched_getaffinity(pid) for pid in (0, os.getppid())] == [{{{CORE}}}, {{{login}}}]"
    host = make_host(python(source), core=CORE, **table)
    assert not findings(host.open(), "missing")
    assert run_once(host).record["core"] == CORE


def test_the_agents_python_adds_no_locale_to_a_run(make_host):
    host = make_host(["sh", "-c", '[ -z "$LC_CTYPE" ]'])
    host.open()
    assert run_once(host).record["exit_status"] == 0


def perf_stat(counters, folder, *words):
    stat = [require_program("perf", "linux-perf"), "stat", "-x", ";", "-e", ",".join(counters), "-o", "stat", *words]
    subprocess.run(stat, check=True, cwd=folder, timeout=60, env={"PATH": os.environ["PATH"], "LC_ALL": "C"})
    return [float(row.split(";")[0]) for row in (folder / "stat").read_text().splitlines() if ";" in row]


def test_totals_agree_with_perf_stat(make_host, tmp_path):
    counters, program = ["page-faults", "task-clock"], python(TOUCH_PAGES)
    separate_run = perf_stat(counters, tmp_path, "--", *program)
    # On a busy machine two runs differ by far over 2 % in time. So perf also watches the very run that is measured,
    # which waits for it at a named pipe.
    os.mkfifo(tmp_path / "gate")
    gated = ["sh", "-c", 'echo $$ > draft; mv draft pid; exec 3> gate; "$@"; true', "sh", *program]
    host = make_host(gated, counters=counters, directory=str(tmp_path), benchmark={"timeout": 60})
    host.open()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(run_once, host)
        wait_until((tmp_path / "pid").exists, "the run to start", 60)
        pid = (tmp_path / "pid").read_text().strip()
        same_run = perf_stat(counters, tmp_path, "-p", pid, "--", "sh", "-c", "sleep 0.1; cat gate")
        totals = run.result().profile.counts.sum(axis=0)
    assert totals == pytest.approx(same_run, rel=0.02)
    assert totals[0] == pytest.approx(separate_run[0], rel=0.02)


def level_knob(apply="echo $0 >> log; echo $0 > level", **more):
    return {"level": {"apply": ["sh", "-c", apply, "{value}"], "restore": ["sh", "-c", "echo back >> log"], **more}}


def test_a_command_knob_runs_on_each_change_and_is_restored(either_host, tmp_path):
    host = either_host(grid={"level": "1,2.5"}, knobs=level_knob(read=["cat", "level"]))
    for level in (1, 1, 2.5):
        assert run_once(host, level).record["settings"]["level"] == {"level": level, "read_back": True}
    host.close()
    assert (tmp_path / "log").read_text().split() == ["1", "2.5", "back"]


@pytest.mark.parametrize(
    "knobs, message",
    [
        (level_knob("echo no such level >&2; exit 2"), "status 2: no such level"),
        (level_knob(read=["echo", "4"]), "set to 1, but its `read` command prints '4'"),
        (level_knob("sleep 60", timeout=1), "took over 1 s"),
    ],
)
def test_a_command_knob_that_fails_is_reported_and_restored(make_host, tmp_path, knobs, message):
    host = make_host(knobs=knobs, directory=str(tmp_path))
    host.open()
    with pytest.raises(HostError, match=message):
        run_once(host)
    host.close()
    assert (tmp_path / "log").read_text().split()[-1] == "back"


def test_a_french_host_that_chatters_at_login_is_measured_alike(make_host, make_sshd, tmp_path):
    login = 'echo Bienvenue; echo 0,5 >&2; export LC_NUMERIC=fr_FR.UTF-8; eval "$SSH_ORIGINAL_COMMAND"'
    table = make_sshd(f"ForceCommand {login}").host_table()
    host = make_host(knobs=level_knob("echo $LC_NUMERIC $LC_ALL > locale"), directory=str(tmp_path), **table)
    host.open()
    assert run_once(host).profile.counts.sum() > 10
    assert (tmp_path / "locale").read_text().split() == ["fr_FR.UTF-8", "C"]
