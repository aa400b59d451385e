"""The check finds whatever would fail or mislead, on fake kernel files, and gives the remedy."""

import os

import pytest

from tests.workers.agent.test_plain_trees import plant
from tests.workers.fakes.xeon import NOMINAL, FakeXeon, PlainXeon
from tests.workers.machines import CORE, PAPER_GRID, findings, run_once
from workers.agent.events import parse_event
from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.session import Session

CPUS, RESCTRL, PARAMETERS = "sys/devices/system/cpu", "sys/fs/resctrl", "sys/module/memguard/parameters"
MBA = {"grid": {"bandwidth": "10,50"}, "knobs": {"bandwidth": {"kind": "mba"}}}
AMD = {"proc/cpuinfo": "vendor_id\t: AuthenticAMD\ncpu family\t: 25\nmodel name\t: AMD EPYC 7313"}
ARM = {"proc/cpuinfo": "CPU implementer\t: 0x41\nCPU part\t: 0xd0c"}
OTHER = min(os.sched_getaffinity(0))


@pytest.fixture
def check(make_host, make_plain_xeon):
    """The report of a plain tree with some files added. `xeon` holds the options of the tree."""

    def check(files, xeon=None, **table):
        return make_host(kind="local", sysroot=plant(make_plain_xeon(**xeon or {}).folder, files), **table).check()

    return check


def test_the_usual_xeon_has_the_traits_that_its_stored_runs_are_filed_under(check):
    defaults = {f"{PARAMETERS}/g_read_counter_id": "0x8b0", f"{PARAMETERS}/g_write_counter_id": "0x40b0"}
    usual = {"cpu", "cache", "knobs", "axis bandwidth"}
    report = check(defaults, {"memguard": "read_limit"}, grid=PAPER_GRID)
    assert set(report.platform) - {"counting"} == usual | {"axis cache", "axis frequency"}
    report = check({}, {"mba": True}, **MBA)
    assert set(report.platform) - {"counting"} == usual
    assert "percent" in findings(report, "ok")["axis bandwidth"] and report.fingerprint["MBA scale"] == "percent"


@pytest.mark.parametrize(
    "files, remount",
    [
        ({"proc/mounts": "resctrl /sys/fs/resctrl resctrl rw,cdp,mba_MBps 0 0"}, "mount -t resctrl -o cdp resctrl"),
        ({f"{RESCTRL}/schemata": "L3:0=fffff\nMB:0=4294967295"}, "mount -t resctrl resctrl"),
    ],
)
def test_mba_in_megabytes_is_refused(check, files, remount):
    assert remount in findings(check(files, {"mba": True}, **MBA), "missing")["axis bandwidth"]


def test_amds_scale_of_mba_is_named_and_is_part_of_the_platform(check):
    report = check(AMD | {f"{RESCTRL}/schemata": "L3:0=ffff\nMB:0=2048"}, {"mba": True}, **MBA)
    assert "level 50 means 6.25 GB/s" in findings(report, "warning")["axis bandwidth"]
    assert report.platform["MBA scale"] == "1/8 GB/s"


@pytest.mark.parametrize(
    "layout, parameter, shown", [("read_limit", "g_read_counter_id", "0x8b0"), ("limit", "g_hw_counter_id", "2224")]
)
def test_a_memguard_that_counts_l3_hits_is_warned_of_and_is_another_platform(check, layout, parameter, shown):
    report = check({f"{PARAMETERS}/{parameter}": shown}, {"memguard": layout}, grid={"bandwidth": "1:20"})
    assert f"{parameter}=0x412e" in findings(report, "warning")["axis bandwidth"]
    assert report.fingerprint["MemGuard read event"] == "0x08b0"
    mended = check({f"{PARAMETERS}/{parameter}": "0x412e"}, {"memguard": layout}, grid={"bandwidth": "1:20"})
    assert "axis bandwidth" not in findings(mended, "warning")
    assert mended.platform == report.platform | {"MemGuard read event": "0x412e"}


@pytest.mark.parametrize("period", [2048, 5000, 40000])
def test_memguards_events_are_trusted_where_its_megabytes_overflow(make_host, make_xeon, period):
    xeon = make_xeon(period_us=period)
    host = make_host(kind="local", grid={"bandwidth": "1:20"}, sysroot=xeon.sysroot)
    assert host.open().platform["MemGuard period"] == f"{period} us"
    assert run_once(host, 10).record["settings"]["bandwidth"] == {"level": 10, "megabytes_per_second": 720}
    assert xeon.memguard["limit"].events[CORE] == int(720 * 16.384 * period / 1000)


def test_a_period_with_which_memguard_divides_by_zero_is_refused(check):
    report = check({f"{PARAMETERS}/g_period_us": 8192}, grid={"bandwidth": "1:20"})
    assert "g_period_us=1000" in findings(report, "missing")["axis bandwidth"]


@pytest.mark.parametrize("sign", [{"sys/kernel/realtime": 1}, {"proc/version": "Linux 6.12 #1 SMP PREEMPT_RT Debian"}])
@pytest.mark.parametrize("table", [{"grid": {"bandwidth": "1:20"}}, MBA], ids=["memguard", "mba"])
def test_memguard_is_never_advised_on_preempt_rt(check, sign, table):
    advice = findings(check(sign, {"memguard": None}, **table), "missing")["axis bandwidth"]
    assert '"regulator"' in advice and "insmod" not in advice and '"memguard"' not in advice


@pytest.mark.parametrize("files, cache, better", [(AMD, "L2", "r4843"), (ARM, "L1", "LLC-load-misses")])
def test_generic_events_that_count_another_cache_are_warned_of(check, files, cache, better):
    warnings = findings(check(files, counters=["llc_requests", "llc_misses"]), "warning")
    assert f"the {cache} cache" in warnings["counter llc_requests"] and better in warnings["counter llc_misses"]
    mapped = check(files, counters=["llc_misses"], events={"llc_misses": better})
    assert not [subject for subject in findings(mapped, "warning") if subject.startswith("counter")]


@pytest.mark.parametrize(
    "kind, name, modes",
    [
        ("regulator", "instructions", "u"),
        ("regulator", "r412e", "u"),
        ("regulator", "context-switches", ""),
        ("mba", "instructions", ""),
    ],
)
def test_the_spinning_of_a_held_program_is_not_counted_as_its_work(tmp_path, kind, name, modes):
    session = Session(lifeline=None)
    session.host, session.hardware = {"core": CORE}, Hardware(tmp_path)
    session.workload = {"knobs": {"bandwidth": {"kind": kind}}}
    assert session.event(name).modes == modes
    assert session.core_event(name).modes == ""


def test_counters_that_would_include_the_regulators_holding_are_named(check):
    table = {"grid": {"bandwidth": "1:2"}, "knobs": {"bandwidth": {"kind": "regulator"}}}
    report = check({}, counters=["task-clock", "page-faults", "cycles:uk"], **table)
    assert "Remove the k" in findings(report, "missing")["counter cycles:uk"]
    warnings = findings(report, "warning")
    assert "holds the program" in warnings["counter task-clock"] and "counter page-faults" not in warnings


def test_intels_generic_events_are_not_warned_of(check):
    assert "counter llc_misses" not in findings(check({}, counters=["llc_misses"]), "warning")


@pytest.mark.parametrize(
    "files, remedy",
    [
        ({"lab/mode": "exclusive", "lab/schemata": "L3:0=f00"}, "echo shareable > "),
        ({"mode": "exclusive"}, "echo shareable > "),
        ({"lab/mode": "pseudo-locked", "lab/schemata": "L3:0=3"}, "rmdir"),
        ({"lab/mode": "pseudo-locked", "lab/schemata": "L3:1=3"}, ""),
        ({"lab/mode": "shareable", "lab/schemata": "L3:0=f00"}, ""),
    ],
)
def test_ways_that_another_group_has_reserved_are_refused(check, files, remedy):
    report = check({f"{RESCTRL}/{name}": text for name, text in files.items()}, grid={"cache": "2:4"})
    missing = findings(report, "missing").get("axis cache", "")
    assert remedy in missing and bool(missing) == bool(remedy)


@pytest.mark.parametrize(
    "driver, turbo, percent, remedy",
    [
        ("intel_cpufreq", True, {"max": 50}, "echo 100 > "),
        ("intel_cpufreq", False, {"max": 70}, ""),
        ("intel_cpufreq", True, {"min": 36}, "echo 0 > "),
        ("intel_cpufreq", False, {"min": 50}, "echo 0 > "),
        ("intel_cpufreq", False, {}, ""),
        ("intel_pstate", True, {"min": 100}, ""),
        ("intel_pstate", True, {"max": 50}, ""),
    ],
)
def test_intel_pstates_percentages_are_refused_where_they_bind(make_host, tmp_path, driver, turbo, percent, remedy):
    xeon = FakeXeon(cpus=CORE + 1, driver=driver)
    xeon.turbo, xeon.percent = turbo, xeon.percent | percent
    host = make_host(kind="local", grid={"frequency": "1.2,2.3"}, sysroot=PlainXeon(xeon, tmp_path / "root").sysroot)
    missing = findings(host.check(), "missing").get("axis frequency", "")
    assert remedy in missing and bool(missing) == bool(remedy)


def test_the_nominal_frequency_is_found_where_the_name_of_the_cpu_has_none(check):
    report = check({"proc/cpuinfo": "model name\t: Xeon"}, {"driver": "intel_cpufreq"}, grid={"frequency": "2.3,2.4"})
    assert "does not run at 2.4 GHz" in findings(report, "missing")["axis frequency"]


def test_under_hardware_p_states_the_maximum_is_set_since_a_speed_is_only_a_floor(make_host, make_xeon):
    xeon = make_xeon(driver="intel_cpufreq")
    policy = xeon.policies[CORE]
    policy.put("energy_performance_preference", "balance_performance")
    before = xeon.state()
    host = make_host(kind="local", grid={"frequency": "1.2,1.5,2.3"}, sysroot=xeon.sysroot)
    assert "minimum = maximum" in findings(host.open(), "ok")["axis frequency"]
    for level in (1.5, 2.3, 1.2):
        run_once(host, level)
        assert policy.limits == {"min": level * 1e6, "max": level * 1e6}
    host.close()
    assert xeon.state() == before


def test_a_cap_of_the_firmware_is_refused(check):
    report = check({f"{CPUS}/cpu{CORE}/cpufreq/bios_limit": 1_800_000}, grid={"frequency": "1.2,2.3"})
    assert "1.8 GHz or less" in findings(report, "missing")["axis frequency"]


def test_cpus_on_the_same_clock_are_set_and_put_back(make_host, make_xeon):
    xeon = make_xeon()
    coupled = [CORE, (CORE + 2) % 8, (CORE + 5) % 8]
    xeon.policies[CORE].put("freqdomain_cpus", " ".join(map(str, [*coupled, 900])))
    before = xeon.state()
    host = make_host(kind="local", grid={"frequency": "1.2,2.3"}, sysroot=xeon.sysroot)
    assert "same clock" in findings(host.open(), "ok")["axis frequency"]
    run_once(host, 1.2)
    assert {cpu for cpu, policy in enumerate(xeon.policies) if policy.speed < NOMINAL} == set(coupled)
    host.close()
    assert xeon.state() == before


HYBRID = {
    f"sys/bus/event_source/devices/{pmu}/{name}": text
    for pmu, number, cpus in (("cpu_core", 4, OTHER), ("cpu_atom", 10, f"{OTHER + 1}-{max(7, CORE)}"))
    for name, text in (("type", number), ("cpus", cpus))
}


@pytest.mark.skipif(OTHER == CORE, reason="needs a second CPU")
def test_a_hybrid_cpu_measures_on_a_performance_core_unless_told_otherwise(check):
    usual, efficient = check(HYBRID), check(HYBRID, core=CORE)
    assert f"CPU {OTHER}, of the kind cpu_core" in findings(usual, "ok")["core"]
    assert usual.platform == check({}).platform
    assert efficient.platform["kind of core"] == "cpu_atom"
    assert f"set `core` to {OTHER}" in findings(efficient, "warning")["core"]


def test_an_event_of_the_other_kind_of_core_is_refused(tmp_path):
    plant(tmp_path, HYBRID)
    with pytest.raises(Lacking, match="Write it as cpu_atom/instructions/"):
        parse_event("cpu_core/instructions/", core_pmu=Hardware(tmp_path).core_pmu(OTHER + 1))
