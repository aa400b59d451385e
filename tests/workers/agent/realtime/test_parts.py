"""The parts of a taskset run that need no real-time task: the check, RAPL, cores, and following the kernel's log."""

import json
import subprocess
import sys
from itertools import combinations
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.agent.realtime.jobs import Study, require_realtime_host, xeon_study
from tests.workers.fakes.fuse import File, Folder
from tests.workers.machines import findings, journal_entries
from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.realtime import sysctls
from workers.agent.realtime.cores import Cores, choose_cores
from workers.agent.realtime.job import Job
from workers.agent.realtime.occupancy import Occupancy
from workers.agent.realtime.rapl import EnergyMeter, package_zones
from workers.agent.realtime.schedulers import TOP_PRIORITY, Deadline, FifoEdf
from workers.agent.realtime.switches import EXEC, FORK, SWITCH
from workers.hosts.base import HostError

FOUR = Cores([1, 2, 3, 4], 0, [0])


def put(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


def zone(root, name="package-0", energy=262143000000):
    files = {"name": name, "energy_uj": energy, "max_energy_range_uj": 262143999938}
    put(root / "sys/class/powercap/intel-rapl/intel-rapl:0", files)


def test_energy_is_counted_across_a_wrap_around(tmp_path):
    zone(tmp_path)
    meter = EnergyMeter(package_zones(tmp_path))
    zone(tmp_path, energy=500000)
    meter.sample()
    assert meter.joules == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize(("name", "later"), [("psys", 500000), ("package-0", 262143000000)], ids=["absent", "stuck"])
def test_energy_without_a_working_package_counter_is_unknown(tmp_path, name, later):
    zone(tmp_path, name)
    meter = EnergyMeter(package_zones(tmp_path))
    zone(tmp_path, name, later)
    meter.sample()
    assert meter.joules is None


def session_on_two_sockets(root, cores, core=15, **host):
    """CPU n and n + 8 are threads of one core; CPUs 0 to 3 and their threads have one cache, the rest another."""
    for cpu in range(16):
        files = {"topology/thread_siblings_list": f"{cpu % 8},{cpu % 8 + 8}", "cache/index3/id": cpu % 8 // 4}
        put(root / f"sys/devices/system/cpu/cpu{cpu}", files)
    return SimpleNamespace(
        workload={"tasksets": {"cores": cores}},
        host={"taskset_cores": None, "controller_core": None} | host,
        allowed_cores=list(range(16)),
        hardware=Hardware(root),
        core=core,
    )


def test_tasks_get_whole_cores_on_the_measured_cache(tmp_path):
    assert choose_cores(session_on_two_sockets(tmp_path, 3, core=2))[:2] == ([2, 9, 11], 0)
    assert choose_cores(session_on_two_sockets(tmp_path, 4)) == Cores([12, 13, 14, 15], 0, [1, 2, 3, 8, 9, 10, 11])


@pytest.mark.parametrize(
    ("cores", "host", "message"),
    [
        (17, {}, "need 17 CPUs"),
        (2, {"taskset_cores": [1, 1]}, "2 different CPUs"),
        (2, {"taskset_cores": [1, 2], "controller_core": 2}, "not the controller's"),
        (1, {"controller_core": 16}, "CPU 16 is absent"),
    ],
)
def test_cores_that_cannot_be_had_are_refused(tmp_path, cores, host, message):
    with pytest.raises(Lacking, match=message):
        choose_cores(session_on_two_sockets(tmp_path, cores, **host))


def test_what_deadline_scheduling_needs_is_explained():
    if sysctls.realtime_share() != 0.95:
        pytest.skip("this machine does not have the kernel's usual limit")
    assert "cpuset partition; no sysctl changes" in Deadline(FOUR, has_cpuset=True, allow_sysctls=False).probe(3)
    assert "lifted" in Deadline(FOUR, has_cpuset=True, allow_sysctls=True).probe(20)
    with pytest.raises(Lacking, match=r"admits 3 on 4 .*allow_sysctls"):
        Deadline(FOUR, has_cpuset=True, allow_sysctls=False).probe(4)
    with pytest.raises(Lacking, match=r"no cpuset controller.*fifo-edf"):
        Deadline(FOUR, has_cpuset=False, allow_sysctls=False).probe(1)
    with pytest.raises(Lacking, match="starve the controller"):
        Deadline(Cores([0, 1], 0, [0]), has_cpuset=True, allow_sysctls=True).probe(2)
    with pytest.raises(Lacking, match="48 priorities"):
        FifoEdf(FOUR, has_cpuset=True, allow_sysctls=False).probe(49)


def test_the_check_says_what_cannot_be_enforced_and_changes_nothing(make_host, make_xeon):
    require_realtime_host()
    xeon = make_xeon(classes=2)
    report = xeon_study("deadline", [1.0], cores=2).host(make_host, ["true"], sysroot=xeon.sysroot).check()
    warnings = " ".join(finding.detail for finding in report.findings if finding.status == "warning")
    assert "MemGuard cannot throttle SCHED_DEADLINE" in warnings and "resctrl has 2 classes" in warnings
    assert "would also work" in findings(report, "ok")["scheduler fifo-edf"] and not xeon.changes


def test_more_ways_than_the_cache_has_are_refused(make_host, make_xeon):
    require_realtime_host()
    study = Study("fifo-edf", [1.0], 2, grid={"cache": "2:12", "bandwidth": "1:4"}, divide=["bandwidth"])
    missing = findings(study.host(make_host, ["true"], sysroot=make_xeon().sysroot).check(), "missing")
    assert "24 ways of a cache that has 20" in missing["axis cache in tasksets"]


# In a process of its own, since this one serves the fake files.
ALLOCATE = """
import json, random, sys
from pathlib import Path
from workers.agent.allocator import Allocator
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.knobs.kinds import make_knobs
from workers.agent.realtime.allocation import Allocation

root, state, cores, draw = Path(sys.argv[1]), Path(sys.argv[2]), [1, 2, 3, 4], random.Random(0)
knobs = make_knobs({"cache": {"kind": "resctrl", "unit": 1}}, cores, Hardware(root), Journal(state), None)
knobs["cache"].probe([2, 20])
allocation = Allocation(Allocator(json.load(sys.stdin)), knobs, cores)
for _ in range(40):
    allocation.change(range(4), tuple(draw.randint(-1, 2) for _ in cores), 0, None)
allocation.require_unchanged()
print(json.dumps([row[-4:] for row in allocation.log]))
"""


def test_four_cores_share_a_haswell_without_overlapping_on_the_way(make_xeon, tmp_path):
    xeon, tables = make_xeon(), xeon_study("fifo-edf", [1.0], cores=4).request(1).tables
    command = [sys.executable, "-c", ALLOCATE, xeon.sysroot, tmp_path]
    decided = json.loads(subprocess.check_output(command, input=json.dumps(tables.to_json()), text=True))
    groups = ["genprof-cpu1", "genprof-cpu2", "genprof-cpu3", ""]
    # A group has every way until its first write, and those come before any job.
    states = [[state[group]["L3", 0] for group in groups] for state in xeon.resctrl.history[3:]]
    assert not any(one & other for masks in states for one, other in combinations(masks, 2))
    wanted = {tuple(tables.resources.contexts()[contexts, 0]) for contexts in decided}
    assert len(wanted) > 5 and wanted <= {tuple(mask.bit_count() for mask in masks) for masks in states}


class CgroupsWithTakenCpus(Folder):
    """As the kernel does, it accepts the request for a partition and then shows it as invalid."""

    def __init__(self):
        for name, text in {"controllers": "cpuset", "subtree_control": "cpuset", "procs": ""}.items():
            self[f"cgroup.{name}"] = File(text, lambda _: None)

    def mkdir(self, name):
        invalid = "root invalid (Cpu list in cpuset.cpus not exclusive)"
        files = {"cpuset.cpus": "", "cpuset.cpus.partition": invalid, "cgroup.events": "populated 0"}
        self[name] = Folder({file: File(text, lambda _: None) for file, text in files.items()})

    def rmdir(self, name):
        del self[name]


def test_an_invalid_partition_is_named_and_removed(make_host, make_xeon, tmp_path):
    require_realtime_host()
    xeon, cgroups, study = make_xeon(), CgroupsWithTakenCpus(), Study("deadline", [1.0])
    xeon.put("sys/fs/cgroup", cgroups)
    xeon.put("proc/mounts", "cgroup2 /sys/fs/cgroup cgroup2 rw 0 0")
    host = study.host(make_host, ["touch", str(tmp_path / "ran")], sysroot=xeon.sysroot)
    host.open()
    with pytest.raises(HostError, match=r"partition \S+/genprof-\d+ of CPUs \d+ reads back 'root invalid \(Cpu list"):
        host.run_taskset(study.request(1))
    assert len(cgroups) == 3 and not journal_entries(tmp_path / "state") and not (tmp_path / "ran").exists()


def job_of(task, number=0, period=1.0):
    job = Job(task, number, {"benchmark": "program", "period": period}, pid=100 + task)
    job.ready = 1.0
    return job


def test_a_job_keeps_its_core_until_it_moves_or_another_job_takes_it():
    adopted, (one, other) = [], map(job_of, range(2))
    occupancy = Occupancy(2, lambda job, thread: adopted.append((job, thread)))
    occupancy.add(one)
    occupancy.add(other)
    steps = [
        ((0.5, SWITCH, 0, one.pid, 0, 0), [None, None]),  # being set up
        ((1.1, SWITCH, 0, one.pid, 0, 0), [one, None]),
        ((1.2, EXEC, 0, one.pid, 0, 0), [one, None]),
        ((1.3, SWITCH, 0, 7, 0, 0), [one, None]),  # throttled by MemGuard
        ((1.4, SWITCH, 0, other.pid, 0, 0), [other, None]),
        ((1.5, FORK, 0, 555, other.pid, 555), [other, None]),
        ((1.6, SWITCH, 1, 555, 0, 0), [None, other]),
    ]
    for event, expected in steps:
        occupancy.follow([event])
        assert occupancy.jobs == expected
    assert (one.start, one.executed, one.left, other.left, adopted) == (1.1, 1.2, 1.3, None, [(other, 555)])


@given(st.lists(st.integers(1, 12), min_size=1, max_size=TOP_PRIORITY), st.lists(st.integers(0, 99), max_size=30))
def test_priorities_follow_deadlines_at_every_step(periods, completions):
    scheduler, current = FifoEdf(FOUR, has_cpuset=True, allow_sysctls=False), {}

    def require_order(*_):
        ranked = sorted((job for job in current.values() if job.priority), key=lambda job: -job.priority)
        assert [job.deadline for job in ranked] == sorted(job.deadline for job in ranked)
        assert len({job.priority for job in ranked}) == len(ranked) and ranked[-1].priority >= 1

    # The first jobs get their priorities before any runs.
    scheduler.adopt = lambda *_: None
    for task, period in enumerate(periods):
        current[task] = job_of(task, 0, period)
        scheduler.admit(current[task], list(current.values()))
    require_order()
    scheduler.adopt = require_order
    for task in (number % len(periods) for number in completions):
        current[task] = job_of(task, current[task].number + 1, periods[task])
        scheduler.admit(current[task], list(current.values()))
        assert current[task].priority
