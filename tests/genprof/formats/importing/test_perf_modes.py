"""Every line of a perf log is a row, known chatter or a refusal, whatever the mode, form, locale and names."""

import os
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest

from genprof.errors import GenprofWarning, InputError
from genprof.formats.importing.measurements import import_measurements
from tests.genprof.formats.importing.perf_printer import PARTS, random_log

pytestmark = pytest.mark.filterwarnings("ignore::genprof.errors.GenprofWarning")
FORMS = ["text", "json", ",", ";", "\t", "|", "::"]


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return import_measurements(tmp_path / "log", context={"cache": 2}, **options)[""].counts

    return load


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", [*PARTS, "thread"])
def test_the_counts_come_back(load, mode, form):
    for seed in range(25 if mode == "thread" else 5):
        log = random_log(random.Random(f"{mode}{form}{seed}"), mode, form)
        cgroup, part = list(log.counts)[-1]
        if cgroup:
            with pytest.raises(InputError, match="several cgroups"):
                load(log.text)
        total = sum(counts for (own, _), counts in log.counts.items() if own == cgroup)
        assert load(log.text, cgroup=cgroup) == pytest.approx(total), log.text
        if mode in ("cpu", "thread"):
            picked = load(log.text, cgroup=cgroup, **{mode: int(part.removeprefix("CPU").rpartition("-")[2])})
            assert picked == pytest.approx(log.counts[cgroup, part]), log.text


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", ["global", "cpu", "thread"])
def test_a_row_that_breaks_off_before_its_count_is_never_passed_over(load, mode, form):
    for seed in range(10):
        rng = random.Random(f"{mode}{form}{seed}")
        log = random_log(rng, mode, form)
        lines = log.text.split("\n")
        number = rng.choice([n for n, line in enumerate(lines) if "instructions" in line and "0.020000246" in line])
        lines[number] = lines[number][: lines[number].index("0.020000246") + rng.randint(12, 15)]
        with pytest.raises(InputError, match=r"line \d+: "):
            load("\n".join(lines), cgroup=next(iter(log.counts))[0])


def test_a_thread_is_picked_by_its_name_and_counts_nothing_where_perf_leaves_it_out(load):
    rows = [(1, "main-100", 1), (1, "io,pool-101", 3), (1, "io,pool-102", 5), (2, "main-100", 1), (3, "io,pool-101", 7)]
    text = "".join(f"0.0{step}0000000,{name},{n},,instructions,10000000,100.00,,\n" for step, name, n in rows)
    assert load(text).ravel().tolist() == [9, 1, 7]
    assert load(text, thread="io,pool").ravel().tolist() == [8, 0, 7]
    with pytest.raises(InputError, match=r"no thread 'pool'.*'io,pool-101'"):
        load(text, thread="pool")
    with pytest.raises(InputError, match="not split by cgroup"):
        load(text, cgroup="bench")
    with pytest.warns(GenprofWarning, match="cut short"):
        assert load(text[:-25]).ravel().tolist() == [9, 1]


def test_a_threads_row_is_not_lost_silently_with_its_time_or_its_whole_line(load):
    names = ("main-100", "io,pool-101")
    rows = [f"0.0{step}0000000,{name},5,,instructions,10000000,100.00,,\n" for step in (1, 2, 3) for name in names]
    for damaged in (rows[3].replace("0.020", "0.02x"), "0.02,io,pool-101,5 000,,instructions,10000000,100.00,,\n"):
        with pytest.raises(InputError, match="line 4: starts like a row"):
            load("".join([*rows[:3], damaged, *rows[4:]]))
    with pytest.warns(GenprofWarning, match="line 5: only this interval lacks a thread's row"):
        assert load("".join(rows[:-1])).ravel().tolist() == [10, 10, 5]


THREADED = """
import sys, threading, time
def work(name):
    open(f"/proc/self/task/{threading.get_native_id()}/comm", "w").write(name)
    ready.wait(), go.wait()
    b"1" * 20_000_000
    ready.wait(), time.sleep(60)
ready, go = threading.Barrier(len(sys.argv)), threading.Event()
for name in sys.argv[1:]:
    threading.Thread(target=work, args=[name], daemon=True).start()
ready.wait(), print(flush=True), sys.stdin.readline(), go.set(), ready.wait(), print(flush=True), time.sleep(60)
"""


@pytest.mark.skipif(not shutil.which("perf"), reason="needs perf")
@pytest.mark.parametrize("form", [[], ["-x,"], ["-j"]], ids=["text", "csv", "json"])
def test_this_machines_perf_loses_no_thread_for_its_name(tmp_path, form):
    names = ["io,pool", "a-1 5 b", '# "q"', "5,,cycles"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-S", "-c", THREADED, *names], **pipes) as program:
        try:
            program.stdout.readline()
            options = ["-I", "20", "--per-thread", "-p", str(program.pid), "-e", "page-faults", "-o", tmp_path / "log"]
            command = ["perf", "stat", *form, *options, "--", "sh", "-c", "echo; read line; sleep 0.1"]
            environment = {**os.environ, "LC_ALL": "C"}
            done = subprocess.run(command, stdin=program.stdout, stdout=program.stdin, env=environment, timeout=100)
        finally:
            program.kill()
    if done.returncode:
        pytest.skip("perf cannot count here")
    each = [import_measurements(tmp_path / "log", thread=name)[""].counts.sum() for name in names]
    main = import_measurements(tmp_path / "log", thread=program.pid)[""].counts.sum()
    assert np.min(each) > 0
    assert import_measurements(tmp_path / "log")[""].counts.sum() == main + sum(each)
