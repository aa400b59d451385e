"""`genprof hosts verify` and its short form, with real knobs that work and real ones that do nothing."""

from dataclasses import replace

import pytest

from tests.workers.machines import IDLE_KNOB, PAPER_GRID, journal_entries, run_once
from workers.hosts.machine import host as machine

CAMPAIGN = """
name = "verified"
[grid]
delay = "1:3"
[measure]
contexts = 2
holdout = 1
counters = ["page-faults"]
[[benchmarks]]
name = "nap"
command = ["sh", "-c", "{script}"]
[[hosts]]
name = "here"
kind = "local"
state_directory = "state"
[hosts.knobs.delay]
apply = ["sh", "-c", "echo $0 > level", "{{value}}"]
restore = ["rm", "-f", "level"]
"""


@pytest.fixture
def verify(cli, tmp_path):
    def verify(script):
        (tmp_path / "campaign.toml").write_text(CAMPAIGN.format(script=script))
        done = cli("hosts", "verify", tmp_path / "campaign.toml")
        assert not (tmp_path / "level").exists() and not journal_entries(tmp_path / "state")
        return done

    return verify


def test_a_knob_that_works_is_confirmed(verify):
    done = verify("read level < level; [ $level = 3 ] || sleep 0.15")
    assert done.returncode == 0, done.stdout
    assert "passed    axis delay: it has its effect" in done.stdout
    assert all(f"{subject}\n" in done.stdout for subject in ("counter page-faults", "noise", "sampling"))


def test_a_knob_that_does_nothing_gives_status_3(verify):
    done = verify("sleep 0.05")
    assert done.returncode == 3
    # A loaded machine may leave it open.
    assert "axis delay: it does not have its effect" in done.stdout or "axis delay: could not tell" in done.stdout
    assert "not verified: here" in done.stderr


def test_a_benchmark_that_fails_proves_nothing(verify):
    done = verify("echo broken >&2; false")
    assert done.returncode == 3
    assert "axis delay: could not tell" in done.stdout and "broken" in done.stdout


def test_the_short_form_cuts_a_long_benchmark_off_and_leaves_the_host_fit_to_measure(make_host, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "SHORT", replace(machine.SHORT, seconds=1))
    command = ["sh", "-c", "[ -e quick ] || sleep 600"]
    host = make_host(command, kind="local", directory=str(tmp_path), knobs={"level": IDLE_KNOB})
    host.open()
    assert [row.verdict for row in host.verify() if row.axis] == ["undecided"]
    (tmp_path / "quick").touch()
    assert run_once(host).record["exit_status"] == 0


def test_the_probes_find_no_effect_of_knobs_that_are_plain_files(make_host, make_plain_xeon, monkeypatch):
    monkeypatch.setattr(machine, "THOROUGH", replace(machine.THOROUGH, seconds=4, probe_seconds=0.01))
    xeon = make_plain_xeon()
    before = xeon.state()
    host = make_host(kind="local", grid=PAPER_GRID | {"bandwidth": "0.1,20"}, sysroot=xeon.sysroot)
    host.open()
    assert [row.verdict for row in host.verify() if row.axis] == ["failed"] * 3
    verdicts = {row.axis: row.verdict for row in host.verify(thorough=True) if row.axis}
    assert set(verdicts) == set(PAPER_GRID) and "passed" not in verdicts.values()
    assert verdicts["bandwidth"] == "failed"
    host.close()
    assert xeon.state() == before
