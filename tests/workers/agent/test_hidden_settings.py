"""Restoring also keeps what a host's files do not show at the time, and writes nothing that was not changed."""

import json
from pathlib import Path

import pytest

from tests.workers.agent.test_plain_trees import plant
from tests.workers.fakes.xeon import LOWEST, TURBO
from tests.workers.machines import CORE, findings, run_once


def measure_and_close(make_host, xeon, axis, level):
    host = make_host(kind="local", grid={axis: str(level)}, sysroot=xeon.sysroot)
    assert not findings(host.open(), "missing")
    run_once(host, level)
    host.close()


@pytest.mark.parametrize(
    "driver, turbo, percent, policy",
    [
        ("intel_cpufreq", False, {}, {}),
        ("intel_pstate", False, {}, {"limits": {"min": 2_500_000, "max": 3_000_000}}),
        ("intel_cpufreq", True, {"min": 50, "max": 60}, {}),
        ("intel_cpufreq", False, {"max": 60}, {"governor": "userspace", "setspeed": 2_800_000}),
        ("intel_pstate", True, {"min": 100}, {}),
        ("acpi-cpufreq", False, {}, {"cap": 2_100_000}),
    ],
    ids=[
        "no_turbo",
        "requests in the turbo range",
        "percentages",
        "a speed",
        "a floor that turbo's switch lowers",
        "cap",
    ],
)
def test_the_users_own_frequency_requests_come_back(make_host, make_xeon, driver, turbo, percent, policy):
    xeon = make_xeon(driver=driver)
    xeon.turbo, xeon.percent = turbo, xeon.percent | percent
    vars(xeon.policies[CORE]).update(policy)
    before = xeon.state(), xeon.policies[CORE].setspeed
    measure_and_close(make_host, xeon, "frequency", 2.0)
    assert xeon.state() == before[0]
    assert xeon.policies[CORE].governor != "userspace" or xeon.policies[CORE].setspeed == before[1]


def test_only_the_schemata_values_that_were_changed_are_written_back(make_host, make_xeon):
    xeon = make_xeon(mba=True, megabytes=True, domains=(0, 1))
    expected = xeon.state()
    host = make_host(kind="local", grid={"cache": "4"}, sysroot=xeon.sysroot)
    host.open()
    run_once(host, 4)
    xeon.resctrl["schemata"].write("L3:1=ff\n")
    expected["groups"][""]["L3", 1] = 0xFF
    host.close()
    assert xeon.state() == expected


def test_a_journal_of_the_first_release_is_restored(make_host, make_xeon, tmp_path):
    xeon = make_xeon(mba=True, megabytes=True, driver="intel_cpufreq")
    before, text = xeon.state(), xeon.resctrl["schemata"].read()
    xeon.resctrl["schemata"].write("L3:0=ffff0\n")
    vars(xeon.policies[CORE]).update(governor="userspace", limits={"min": 1_500_000, "max": 1_500_000})
    original = {"scaling_min_freq": str(LOWEST), "scaling_max_freq": str(TURBO), "scaling_governor": "ondemand"}
    entries = {
        "file": {"path": f"{xeon.sysroot}/sys/fs/resctrl/schemata", "text": text},
        "cpufreq": {"path": f"{xeon.sysroot}/sys/devices/system/cpu/cpu{CORE}/cpufreq", "original": original},
    }
    (tmp_path / "state").mkdir(0o700)
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    for number, (kind, arguments) in enumerate(entries.items()):
        entry = {"version": 1, "boot": boot, "kind": kind, "subject": kind, "with": arguments}
        (tmp_path / f"state/undo-{number:012d}.json").write_text(json.dumps(entry))
    assert make_host(kind="local").restore() == ["cpufreq", "file"]
    assert xeon.state() == before


def test_what_the_kernel_forgets_on_the_way_is_written_back(make_host, make_plain_xeon):
    xeon = make_plain_xeon()
    forgotten = {
        f"sys/devices/system/cpu/cpu{CORE}/cpufreq/ondemand/up_threshold": "60",
        "sys/devices/system/cpu/cpu0/cpufreq/boost": "0",
        "sys/fs/resctrl/mon_groups/watched/cpus_list": str(CORE),
    }
    host = make_host(kind="local", grid={"cache": "4", "frequency": "2"}, sysroot=plant(xeon.folder, forgotten))
    before = xeon.state()
    host.open()
    run_once(host, 4, 2)
    plant(xeon.folder, dict.fromkeys(forgotten, ""))
    host.close()
    assert xeon.state() == before
