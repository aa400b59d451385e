"""The hardware knobs, through the real agent over SSH, on fake kernel files."""

import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.system import wait_until
from tests.workers.machines import CORE, PAPER_GRID, agent_pid, findings, journal_entries, run_once
from workers.agent.faults import Lacking
from workers.agent.knobs.cache import without_overlap
from workers.agent.knobs.memguard import limit_line
from workers.hosts.base import HostError, HostUnavailableError

MBA = {"bandwidth": {"kind": "mba"}}


@pytest.mark.parametrize(
    "options",
    [
        {"driver": "acpi-cpufreq", "memguard": "limit"},
        {"driver": "intel_pstate", "memguard": "read_limit", "cdp": True},
        {"driver": "intel_cpufreq", "domains": (2, 5)},
    ],
    ids=str,
)
def test_contexts_are_applied_and_the_host_is_put_back(make_host, make_xeon, tmp_path, options):
    xeon = make_xeon(**options)
    before, domain, other = xeon.state(), xeon.resctrl.domains[0], (CORE + 1) % 8
    host = make_host(grid=PAPER_GRID, sysroot=xeon.sysroot)
    assert not findings(host.open(), "missing")
    for ways, shares, gigahertz in [(7, 12, 2.1), (2, 1, 1.2), (20, 20, 2.3), (18, 3, 1.5)]:
        record = run_once(host, ways, shares, gigahertz).record
        assert record["applied"] == {"cache": ways, "bandwidth": shares, "frequency": gigahertz}
        assert xeon.resctrl.mask_of(CORE, domain) == (1 << ways) - 1
        assert xeon.resctrl.mask_of(other, domain) == 0xFFFFF >> min(ways, 18) << min(ways, 18)
        assert record["settings"]["cache"]["isolated"] == (ways <= 18)
        for name, limits in xeon.memguard.items():
            assert limits.events[CORE] == int(shares * 72 * 16.384)
            assert limits.events[other] == before["memguard"][name][other]
        assert xeon.policies[CORE].speed == round(gigahertz * 1e6)
        assert not xeon.turbo
    host.close()
    assert xeon.state() == before
    assert not journal_entries(tmp_path / "state")


def test_an_unchanged_context_writes_nothing(make_host, make_xeon):
    xeon = make_xeon()
    host = make_host(grid=PAPER_GRID, sysroot=xeon.sysroot)
    host.open()
    run_once(host, 7, 12, 2.1)
    xeon.changes.clear()
    run_once(host, 7, 12, 2.1)
    assert xeon.changes == []


def test_unusual_settings_come_back_as_they_were(make_host, make_xeon):
    xeon = make_xeon()
    xeon.resctrl.mkdir("lab")
    xeon.resctrl["lab"]["cpus_list"].write(f"{CORE}\n")
    xeon.resctrl["schemata"].write("L3:0=ff0\n")
    xeon.memguard["limit"].events[CORE] = 12345
    policy = xeon.policies[CORE]
    policy.governor, policy.setspeed, policy.limits = "userspace", 1_700_000, {"min": 1_500_000, "max": 1_800_000}
    before = xeon.state()
    host = make_host(grid=PAPER_GRID, sysroot=xeon.sysroot)
    assert "group lab" in findings(host.open(), "warning")["axis cache"]
    assert not run_once(host, 4, 4, 2.3).record["settings"]["cache"]["isolated"]
    assert policy.speed == 2_300_000
    host.close()
    assert xeon.state() == before


def test_check_changes_nothing_and_warns_of_noise(make_host, make_xeon, tmp_path):
    xeon = make_xeon(smt=True)
    report = make_host(grid={"cache": "2:20", "bandwidth": "1:20"}, sysroot=xeon.sysroot).check()
    assert {"hyperthreading", "turbo"} <= set(findings(report, "warning"))
    assert "E5-2618L v3" in report.platform["cpu"]
    assert report.fingerprint["microcode"] == "0x49"
    assert xeon.changes == []
    assert not (tmp_path / "state").exists()


def test_hosts_whose_levels_mean_other_things_are_other_platforms(make_host, make_xeon):
    def platform(xeon, **table):
        return make_host(grid=PAPER_GRID, sysroot=xeon.sysroot, **table).check().platform

    usual = platform(make_xeon())
    assert usual == platform(make_xeon())
    assert usual != platform(make_xeon(model="E5-2683 v4"))
    assert usual != platform(make_xeon(), knobs={"bandwidth": {"unit": 100}})


def test_a_host_without_the_hardware_is_told_what_to_do(make_host, tmp_path):
    (tmp_path / "root/sys/fs/resctrl").mkdir(parents=True)
    missing = findings(make_host(grid=PAPER_GRID | {"fan": "1:2"}, sysroot=str(tmp_path / "root")).check(), "missing")
    assert "mount -t resctrl" in missing["axis cache"]
    assert "insmod" in missing["axis bandwidth"]
    assert "no cpufreq driver" in missing["axis frequency"]
    assert "[hosts.knobs.fan]" in missing["axis fan"]


def test_levels_that_the_host_lacks_are_refused_before_any_write(make_host, make_xeon):
    xeon = make_xeon()
    host = make_host(grid={"cache": "1:20", "bandwidth": "0:2", "frequency": "2.3,2.301"}, sysroot=xeon.sysroot)
    missing = findings(host.open(), "missing")
    assert "from 2 to 20" in missing["axis cache"]
    assert "0 MB/s" in missing["axis bandwidth"]
    assert "2.301 GHz" in missing["axis frequency"]
    with pytest.raises(HostError):
        run_once(host, 2, 1, 2.3)
    assert xeon.changes == []


@pytest.mark.parametrize("driver", ["intel_pstate", "intel_cpufreq"])
@pytest.mark.parametrize("gigahertz", ["1.25", "2.4"], ids=["between P-states", "turbo"])
def test_intels_drivers_are_kept_to_whole_p_states_below_turbo(make_host, make_plain_xeon, driver, gigahertz):
    host = make_host(grid={"frequency": gigahertz}, sysroot=make_plain_xeon(driver=driver).sysroot, kind="local")
    assert f"does not run at {gigahertz} GHz" in findings(host.check(), "missing")["axis frequency"]


def test_a_login_inside_a_foreign_group_is_refused(make_host, make_plain_xeon, tmp_path):
    xeon = make_plain_xeon()
    host = make_host(grid={"cache": "2:20"}, sysroot=xeon.sysroot)
    host.open()
    (xeon.folder / "sys/fs/resctrl/lab").mkdir()
    (xeon.folder / "sys/fs/resctrl/lab/tasks").write_text(f"1\n{agent_pid(tmp_path / 'state')}\n")
    with pytest.raises(HostError, match="logins start in resctrl group lab"):
        run_once(host, 4)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="the cache is swept from a second CPU")
def test_the_cache_is_swept_once_the_core_loses_ways(make_host, make_plain_xeon, tmp_path):
    host = make_host(grid={"cache": "2:20"}, sysroot=make_plain_xeon().sysroot)
    host.open()
    agent = psutil.Process(agent_pid(tmp_path / "state"))
    run_once(host, 20)
    before, cores = agent.memory_info().rss, agent.cpu_affinity()
    run_once(host, 4)
    assert agent.memory_info().rss - before > 1.5 * 20480 * 1024
    assert agent.cpu_affinity() == cores


def test_a_group_that_the_kernel_refuses_rolls_everything_back(make_host, make_xeon):
    xeon = make_xeon()
    xeon.resctrl.classes = 1
    before = xeon.state()
    host = make_host(grid={"frequency": "1.2", "cache": "2"}, sysroot=xeon.sysroot)
    host.open()
    with pytest.raises(HostError, match="Out of CLOSIDs"):
        run_once(host, 1.2, 2)
    assert xeon.changes
    assert xeon.state() == before


def test_mba_is_refused_where_the_cpu_has_none(make_host, make_xeon):
    xeon = make_xeon()
    host = make_host(grid={"cache": "2:4", "bandwidth": "10:100:10"}, knobs=MBA, sysroot=xeon.sysroot)
    assert "no MBA" in findings(host.open(), "missing")["axis bandwidth"]
    with pytest.raises(HostError, match="no MBA"):
        run_once(host, 2, 10)
    assert xeon.changes == []


@pytest.mark.parametrize(
    "layout, file", [("limit", "limit"), ("read_limit", "read_limit"), ("read_limit", "write_limit")]
)
def test_a_limit_file_that_ignores_writes_is_caught(make_host, make_xeon, layout, file):
    xeon = make_xeon(memguard=layout)
    xeon.memguard[file].deaf = True
    host = make_host(grid={"bandwidth": "1:20"}, sysroot=xeon.sysroot)
    host.open()
    with pytest.raises(HostError, match=f"/{file} was set to 1179 events .* but reads back"):
        run_once(host, 1)


def test_an_exempt_core_is_refused(make_host, make_xeon):
    xeon = make_xeon(memguard="read_limit")
    xeon.memguard["read_limit"].exempt.add(CORE)
    report = make_host(grid={"bandwidth": "1:20"}, sysroot=xeon.sysroot).check()
    assert "exempt" in findings(report, "missing")["axis bandwidth"]


def test_traffic_far_above_an_accepted_limit_is_reported(make_host, make_xeon):
    host = make_host(
        [sys.executable, "-S", "-c", "import mmap; mmap.mmap(-1, 4096 * 30000)[::4096] = bytes(30000)"],
        grid={"bandwidth": "0.07,1000"},
        knobs={"bandwidth": {"unit": 1}},
        counters=["llc_misses"],
        events={"llc_misses": "page-faults"},
        sysroot=make_xeon().sysroot,
    )
    host.open()
    assert not any("not enforced" in warning for warning in run_once(host, 1000).warnings)
    tight = run_once(host, 0.07)
    assert any("not enforced" in warning for warning in tight.warnings)
    # One event a millisecond, which is not rounded up to 1 MB/s.
    assert tight.record["applied"]["bandwidth"] == pytest.approx(64e3 / 2**20)


def test_a_setting_changed_by_someone_else_spoils_only_that_run(make_host, make_xeon, tmp_path):
    xeon = make_xeon()
    script = "touch started; until [ -e go ]; do sleep 0.02; done"
    host = make_host(["sh", "-c", script], grid={"cache": "2:20"}, sysroot=xeon.sysroot, directory=str(tmp_path))
    host.open()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(run_once, host, 4)
        wait_until((tmp_path / "started").exists, "the run to start")
        xeon.resctrl["schemata"].write("L3:0=fffff\n")
        (tmp_path / "go").touch()
        with pytest.raises(HostUnavailableError, match="changed a setting during the run"):
            run.result()
    assert run_once(host, 4).record["settings"]["cache"]["isolated"]
    assert xeon.resctrl.schemata[""]["L3", 0] == 0xFFFF0


def test_many_cpus_still_fit_memguards_buffer():
    present = dict.fromkeys(range(64), 16384)
    assert limit_line(present, {2: 1179}) == "16384 16384 1179 0"
    with pytest.raises(Lacking, match="256 bytes"):
        limit_line(present, {63: 1179})


def layout(ways):
    starts = itertools.accumulate([0, *ways])
    return {group: ((1 << count) - 1) << start for group, (count, start) in enumerate(zip(ways, starts, strict=False))}


@given(st.lists(st.tuples(st.integers(2, 12), st.integers(2, 12)), min_size=1, max_size=6))
def test_masks_never_overlap_on_the_way(changes):
    present, wanted = (layout(ways) for ways in zip(*changes, strict=True))
    for group, mask in without_overlap(present, wanted):
        present[group] = mask
        assert not any(one & other for one, other in itertools.combinations(present.values(), 2))
    assert present == wanted
