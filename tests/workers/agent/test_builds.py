"""The hashes of a benchmark's files, in the host's report and in each run's record."""

import os
from hashlib import sha256

import pytest

from tests.workers.machines import findings, run_once
from workers.agent import builds
from workers.agent.faults import Lacking
from workers.agent.launch import Program
from workers.hosts.base import HostUnavailableError
from workers.settings import BenchmarkSettings


@pytest.fixture
def open_host(make_host, tmp_path):
    def open_host(script, command=("./program",), **table):
        (tmp_path / "program").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "program").chmod(0o755)
        host = make_host(command, kind="local", directory=str(tmp_path), **table)
        return host, host.open()

    return open_host


def test_the_executable_and_the_inputs_are_hashed_and_outputs_are_not(open_host, tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("in put", "option", "stdin", "out", "data/table"):
        (tmp_path / name).write_text(name)
    command = ["./program", "in put", "--from=option", "out", "-n", "5", "/dev/zero", "data"]
    host, report = open_host('echo $$ > "$3"', command, benchmark={"input": "stdin", "files": ["data"]})
    build = run_once(host).record["build"]
    assert set(build) == {"./program", "in put", "option", "stdin", "data"}
    assert all(build[name] == sha256((tmp_path / name).read_bytes()).hexdigest() for name in set(build) - {"data"})
    assert build.items() <= report.builds["program"].items()
    (tmp_path / "data/more").touch()
    assert {name for name, now in run_once(host).record["build"].items() if now != build[name]} == {"data"}


def test_a_rebuild_is_noticed_even_with_the_old_size_and_time(open_host, tmp_path):
    host, _ = open_host("true 1", ["sh", "-c", "cd . && ./program>/dev/null"])
    first, status = run_once(host).record["build"], (tmp_path / "program").stat()
    (tmp_path / "program").touch()
    assert run_once(host).record["build"] == first
    (tmp_path / "program").write_text("#!/bin/sh\ntrue 2\n")
    os.utime(tmp_path / "program", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert {name for name, now in run_once(host).record["build"].items() if now != first[name]} == {"./program"}


def test_a_run_during_which_its_executable_is_replaced_is_not_kept(open_host):
    host, _ = open_host("cp program new; echo true >> new; mv new program")
    with pytest.raises(HostUnavailableError, match=r"\./program, a file of 'program', changed during the run"):
        run_once(host)


@pytest.mark.parametrize("apply", [["sh", "-c", "echo $0 > level", "{value}"], ["sh", "set-level", "{value}"]])
def test_a_file_that_a_knob_writes_is_no_part_of_the_build(open_host, tmp_path, apply):
    (tmp_path / "set-level").write_text("echo $1 > level")
    host, _ = open_host("true", ["./program", "level"], knobs={"level": {"apply": apply}})
    assert [set(run_once(host, level).record["build"]) for level in (1, 1, 2)] == [{"./program"}] * 3


def test_a_folder_with_too_many_files_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(builds, "MOST_FILES", 2)
    program = Program(BenchmarkSettings(name="program", command=["true"], directory=str(tmp_path)).model_dump())
    for name in "ab":
        (tmp_path / name).touch()
    builds.require_hashable(program, ".")
    (tmp_path / "c").touch()
    with pytest.raises(Lacking, match="over 2 files"):
        builds.require_hashable(program, ".")


def test_a_listed_file_that_is_absent_is_named(open_host):
    _, report = open_host("true", benchmark={"files": ["absent.so"]})
    assert "absent.so. Copy it there" in findings(report, "missing")["benchmark program"]
