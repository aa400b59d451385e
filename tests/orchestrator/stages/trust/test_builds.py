"""A benchmark that is rebuilt during a campaign or between two commands, or that differs between hosts."""

import itertools
from dataclasses import replace

import pytest

from genprof.formats.tables.table import read_record
from tests.orchestrator.in_process import campaign_text, measure_here
from workers.hosts.base import RunFailedError

SMALL = "contexts = 9; holdout = 1; runs = 2; repeat_budget = 0; reference_every = 0"
RUNS = 20


def built(version):
    """`version(host, request)` is the hash of the program that does a run."""

    def alter(host, request, result):
        return replace(result, record={"build": {"./fft": version(host, request), "in.txt": "same"}})

    return alter


def measure_with(home, versions, keys="", benchmarks=("fft",)):
    """Each host keeps its version. Its check also lists an output file, which is never the same."""
    versions = {f"host{number}": version for number, version in enumerate(versions)}
    checks = {host: {"fft": {"./fft": version, "out.txt": host + keys}} for host, version in versions.items()}
    alter = built(lambda host, request: versions[host] if request.benchmark == "fft" else "other")
    return measure_here(home, campaign_text(f"{SMALL}; {keys}", [""] * len(versions), benchmarks), alter, checks)


def versions_in(folder):
    return sorted(read_record(path).get("build", {}).get("./fft", "") for path in folder.glob("*.parquet"))


def test_a_rebuild_between_two_commands_is_named_and_its_runs_return_with_the_old_build(tmp_path):
    assert measure_with(tmp_path, "a").checks["Builds"].verdict == "ok"
    rebuilt = measure_with(tmp_path, "b")
    assert "fft has changed: ./fft. Its runs of the earlier build (20)" in rebuilt.checks["Builds"].notes[0]
    assert versions_in(rebuilt.folder / "measured") == ["b"] * RUNS
    assert versions_in(rebuilt.folder / "set-aside") == ["a"] * RUNS
    assert rebuilt.subject.later_build
    again = measure_with(tmp_path, "b")
    assert (again.runs, again.checks) == ([], rebuilt.checks)
    back = measure_with(tmp_path, "a")
    assert (back.runs, versions_in(back.folder / "measured"), back.subject.later_build) == ([], ["a"] * RUNS, "")


@pytest.mark.parametrize("planning", ['"lattice"', '"adaptive"'])
def test_a_rebuild_in_mid_campaign_loses_no_run_and_leaves_one_build(tmp_path, planning):
    count = itertools.count()
    alter = built(lambda host, request: "a" if next(count) < 7 else "b")
    done = measure_here(tmp_path, campaign_text(f"{SMALL}; planning = {planning}", ["", ""]), alter)
    assert versions_in(done.folder / "measured") == ["b"] * RUNS
    assert versions_in(done.folder / "set-aside").count("a") == 7
    assert len(list(done.folder.glob("*/*.parquet"))) == len(done.runs)
    assert (done.checks["Builds"].verdict, done.driver.failures) == ("handled", [])


def test_a_host_with_another_build_measures_only_the_other_benchmarks(tmp_path):
    done = measure_with(tmp_path, "baa", benchmarks=("fft", "dedup"))
    assert "host 'host0' has another build of fft than the runs in use (./fft)" in done.checks["Builds"].notes[0]
    assert set(versions_in(done.folder / "measured")) == {"a", "other"}
    assert sum(host == "host0" and request.benchmark == "dedup" for host, request in done.runs) > 3


def test_builds_are_pooled_only_when_asked_and_then_with_a_warning(tmp_path):
    done = measure_with(tmp_path, "ab", "mixed_builds = true")
    assert set(versions_in(done.folder / "measured")) == {"a", "b"}
    assert "pool runs of 2 builds" in done.checks["Builds"].warnings[0]
    assert versions_in(measure_with(tmp_path, "ab").folder / "measured") == ["a"] * RUNS


def test_runs_without_a_hash_stay_valid(tmp_path):
    assert measure_here(tmp_path, campaign_text(SMALL)).checks["Builds"].verdict == "not checked"
    assert len(measure_with(tmp_path, "a", "holdout = 2").runs) == 2
    rebuilt = measure_with(tmp_path, "b", "holdout = 2")
    assert len(rebuilt.runs) == 2
    assert "20 of its runs have no hash" in rebuilt.checks["Builds"].warnings[0]


def test_a_file_that_changes_with_the_context_is_no_rebuild(tmp_path):
    done = measure_here(tmp_path, campaign_text(SMALL), built(lambda host, request: str(request.context)))
    assert len(versions_in(done.folder / "measured")) == RUNS
    assert "./fft changes from run to run" in done.checks["Builds"].warnings[0]
    assert not done.checks["Builds"].notes


def test_a_benchmark_that_keeps_being_rebuilt_stops_the_campaign(tmp_path):
    count = itertools.count()
    with pytest.raises(RunFailedError, match="fft keeps changing"):
        measure_here(tmp_path, campaign_text(SMALL), built(lambda host, request: str(next(count) // 9)))
