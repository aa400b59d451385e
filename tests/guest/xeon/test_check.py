"""Set-ups that would fail or mislead. The check names each, and its remedy works on the kernel's own drivers."""

import pytest

from tests.guest.machines import HASWELL, SCALABLE
from tests.guest.xeon.settings import MBA, PSTATE, RESCTRL, follow, mount_resctrl, seen_registers, set_up
from tests.workers.machines import findings, run_once

pytestmark = pytest.mark.guest

FREQUENCIES = {"frequency": "1.2:2.3:0.1"}


def test_a_fresh_haswell_is_told_to_mount_resctrl_and_not_to_load_memguard(use_xeon, host_on):
    guest = use_xeon(HASWELL)
    before = guest.state()
    host = host_on(guest, {"cache": "1:20", "bandwidth": "1:20", "frequency": [1.2, 2.4]})
    missing = findings(host.check(), "missing")
    assert guest.state() == before
    assert "panics a PREEMPT_RT kernel" in missing["axis bandwidth"] and "insmod" not in missing["axis bandwidth"]
    assert "does not run at 2.4 GHz with turbo off" in missing["axis frequency"]
    follow(guest, missing["axis cache"])
    assert "whole ways from 2 to 20" in findings(host.check(), "missing")["axis cache"]


def test_a_percentage_is_not_written_as_megabytes(use_xeon, host_on):
    guest = use_xeon(SCALABLE)
    set_up(guest, mount_resctrl("cdp,mba_MBps"))
    host = host_on(guest, {"bandwidth": [50, 100]}, core=1, knobs=MBA)
    refusal = findings(host.open(), "missing")["axis bandwidth"]
    assert "mba_MBps" in refusal
    follow(guest, refusal)
    assert guest.shell(f"ls {RESCTRL}/info").split()[:2] == ["L3CODE", "L3DATA"]
    run_once(host, 50)
    assert seen_registers(guest)[1]["delay"] == 50


def test_an_exclusive_group_stops_the_cache_knob_until_it_shares(use_xeon, host_on):
    guest = use_xeon(SCALABLE)
    set_up(
        guest,
        *(mount_resctrl(), f"cd {RESCTRL}", "echo 'L3:0=7fc;1=7fc' > schemata"),
        *("mkdir theirs", "echo 'L3:0=3;1=3' > theirs/schemata", "echo exclusive > theirs/mode"),
    )
    host = host_on(guest, {"cache": "1:11"}, core=1)
    refusal = findings(host.open(), "missing")["axis cache"]
    assert "theirs is exclusive" in refusal
    follow(guest, refusal)
    run_once(host, 3)
    assert seen_registers(guest)[1]["mask"] == 0x7


def test_foreign_groups_that_take_every_class_are_named(use_xeon, host_on):
    guest = use_xeon(HASWELL)
    set_up(guest, mount_resctrl(), f"cd {RESCTRL}", "mkdir a b c")
    assert "No space left" in guest.run(f"mkdir {RESCTRL}/d").stderr
    assert "a, b, c leave 0" in findings(host_on(guest, {"cache": "2:20"}).check(), "missing")["axis cache"]


# The percentages are of 3.4 GHz, even with turbo off. Of 2.3 GHz, 45 % would be below the lowest level.
@pytest.mark.parametrize(("limit", "percent", "level"), [("max_perf_pct", 50, 2.3), ("min_perf_pct", 45, 1.2)])
def test_a_global_limit_that_binds_in_passive_mode_is_refused(use_xeon, host_on, limit, percent, level):
    guest = use_xeon(HASWELL)
    set_up(guest, f"echo 1 > {PSTATE}/no_turbo", f"echo {percent} > {PSTATE}/{limit}")
    host = host_on(guest, FREQUENCIES, core=2)
    refusal = findings(host.open(), "missing")["axis frequency"]
    assert limit in refusal
    follow(guest, refusal)
    run_once(host, level)
    assert seen_registers(guest)[2]["mhz"] == round(level * 1000)


def test_global_limits_do_not_bind_in_active_mode(use_xeon, host_on):
    guest = use_xeon(HASWELL)
    set_up(guest, f"cd {PSTATE}", "echo active > status", "echo 55 > max_perf_pct", "echo 50 > min_perf_pct")
    host = host_on(guest, FREQUENCIES, core=2)
    assert not findings(host.open(), "missing")
    for level in (1.2, 2.3):
        run_once(host, level)
        assert seen_registers(guest)[2]["mhz"] == round(level * 1000)
