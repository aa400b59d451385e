"""The parts of a taskset run that need no real-time task: the check, cores, and following the kernel's log."""

import json
import os
import subprocess
import sys
from itertools import combinations
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.agent.realtime.jobs import Study, put, require_realtime_host, xeon_study
from tests.workers.fakes.fuse import File, Folder
from tests.workers.machines import CORE, findings, journal_entries
from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.realtime import sysctls
from workers.agent.realtime.affinities import pinned_to
from workers.agent.realtime.cores import Cores, choose_cores
from workers.agent.realtime.job import Job
from workers.agent.realtime.occupancy import Occupancy
from workers.agent.realtime.partition import Obstacle, find_obstacle
from workers.agent.realtime.schedulers import TOP_PRIORITY, Deadline, FifoEdf
from workers.agent.realtime.switches import EXEC, FORK, SWITCH
from workers.hosts.base import HostError

FOUR = Cores([1, 2, 3, 4], 0, [0])
NO_CPUSET = Obstacle("there is no cpuset controller", "reboot")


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


@pytest.mark.parametrize(
    ("isolated", "count", "host", "expected"),
    [
        ("2", 1, {}, [2]),
        ("2", 3, {}, [9, 10, 11]),
        ("1-3", 3, {}, [1, 2, 3]),
        ("1-3", 2, {"taskset_cores": [1, 3]}, [1, 3]),
    ],
)
def test_the_tasks_cpus_are_all_isolated_or_none_is(tmp_path, isolated, count, host, expected):
    put(tmp_path, {"sys/devices/system/cpu/isolated": isolated})
    assert choose_cores(session_on_two_sockets(tmp_path, count, core=2, **host)).tasks == expected


@pytest.mark.parametrize(
    ("count", "host", "message"),
    [(2, {"taskset_cores": [2, 3]}, "EDF would not be global"), (16, {}, "has 15 for them, since CPU 2 of isolcpus")],
)
def test_isolated_and_ordinary_cpus_are_never_mixed(tmp_path, count, host, message):
    put(tmp_path, {"sys/devices/system/cpu/isolated": 2})
    with pytest.raises(Lacking, match=message):
        choose_cores(session_on_two_sockets(tmp_path, count, core=2, **host))


def test_tasks_get_only_the_measured_kind_of_core(tmp_path):
    put(tmp_path / "sys/bus/event_source/devices", {"cpu_core/cpus": "0-1,8-9", "cpu_atom/cpus": "2-7,10-15"})
    assert choose_cores(session_on_two_sockets(tmp_path, 2, core=1)).tasks == [1, 8]
    with pytest.raises(Lacking, match="has 4 for them that are of the kind of CPU 1"):
        choose_cores(session_on_two_sockets(tmp_path, 5, core=1))
    with pytest.raises(Lacking, match="CPU 2 is another kind of core"):
        choose_cores(session_on_two_sockets(tmp_path, 2, core=1, taskset_cores=[1, 2]))


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({}, None),
        ({"sys/devices/system/cpu/isolated": 5}, None),
        ({"cgroup.controllers": "memory"}, "no cpuset controller"),
        ({"cpuset.cpus.partition": "member"}, "container"),
        ({"sys/devices/system/cpu/isolated": "1-4"}, "isolcpus names CPU 1,2,3,4"),
        ({"sys/devices/system/cpu/isolated": "0,5"}, "all the CPUs that isolcpus leaves"),
    ],
)
def test_no_partition_is_tried_where_the_kernel_would_refuse_it(tmp_path, files, reason):
    put(tmp_path, {"cgroup.controllers": "cpuset memory", "sys/devices/system/cpu/online": "0-5"} | files)
    obstacle = find_obstacle(Hardware(tmp_path), tmp_path, FOUR)
    assert reason in obstacle.reason if reason else obstacle is None


def test_what_deadline_scheduling_needs_is_explained():
    if sysctls.realtime_share() != 0.95:
        pytest.skip("this machine does not have the kernel's usual limit")
    assert "cpuset partition; no sysctl changes" in Deadline(FOUR, obstacle=None, allow_sysctls=False).probe(3)
    assert "lifted" in Deadline(FOUR, obstacle=None, allow_sysctls=True).probe(20)
    with pytest.raises(Lacking, match=r"admits 3 on 4 .*allow_sysctls"):
        Deadline(FOUR, obstacle=None, allow_sysctls=False).probe(4)
    with pytest.raises(Lacking, match=r"no cpuset controller.*fifo-edf"):
        Deadline(FOUR, obstacle=NO_CPUSET, allow_sysctls=False).probe(1)
    with pytest.raises(Lacking, match="starve the controller"):
        Deadline(Cores([0, 1], 0, [0]), obstacle=None, allow_sysctls=True).probe(2)
    with pytest.raises(Lacking, match=r"deadline of 1e-06 s, and SCHED_DEADLINE starts at"):
        Deadline(FOUR, obstacle=None, allow_sysctls=False).probe(1, [1e-6, 1.0])
    with pytest.raises(Lacking, match="48 priorities"):
        FifoEdf(FOUR, obstacle=None, allow_sysctls=False).probe(49)


def test_the_check_says_what_cannot_be_enforced_and_changes_nothing(make_host, make_xeon):
    require_realtime_host()
    xeon = make_xeon(classes=2)
    report = xeon_study("deadline", [1.0], cores=2).host(make_host, ["true"], sysroot=xeon.sysroot).check()
    warnings = " ".join(finding.detail for finding in report.findings if finding.status == "warning")
    assert "MemGuard cannot throttle SCHED_DEADLINE" in warnings and "resctrl has 2 classes" in warnings
    assert "would also work" in findings(report, "ok")["scheduler fifo-edf"] and not xeon.changes


@pytest.mark.parametrize("cores", [1, 2])
def test_memguard_is_said_to_hold_fifo_jobs_on_one_core_only(make_host, make_xeon, cores):
    require_realtime_host()
    report = xeon_study("fifo-edf", [1.0], cores).host(make_host, ["true"], sysroot=make_xeon().sysroot).check()
    escapes = [finding for finding in report.findings if "bandwidth is set but not enforced" in finding.detail]
    assert [(finding.status, "regulator" in finding.remedy) for finding in escapes] == [("warning", True)] * (cores - 1)


def test_the_kernel_controller_is_never_replaced_by_the_other(make_host, make_xeon, tmp_path):
    require_realtime_host()
    study = Study("fifo-edf", [1.0], grid={"cache": "2:20"}, controller="kernel")
    host = study.host(make_host, ["touch", str(tmp_path / "ran")], sysroot=make_xeon().sysroot)
    assert "genprof hosts install" in findings(host.open(), "missing")["controller kernel"]
    with pytest.raises(HostError, match="kernel module is not loaded"):
        host.run_taskset(study.request(1))
    assert not (tmp_path / "ran").exists() and not journal_entries(tmp_path / "state")


def test_the_check_names_a_program_that_is_pinned_to_the_tasks_cpus(make_host):
    require_realtime_host()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        os.sched_setaffinity(other.pid, [CORE])
        assert f"'cat' (pid {other.pid})" in pinned_to([CORE])
        report = Study("fifo-edf", [1.0]).host(make_host, ["true"]).check()
    assert "pinned to the tasks' CPUs" in findings(report, "warning")["affinity"]


def test_more_ways_than_the_cache_has_are_refused(make_host, make_xeon):
    require_realtime_host()
    study = Study("fifo-edf", [1.0], 2, grid={"cache": "2:12", "bandwidth": "1:4"}, divide=["bandwidth"])
    missing = findings(study.host(make_host, ["true"], sysroot=make_xeon().sysroot).check(), "missing")
    assert "24 ways of a cache that has 20" in missing["axis cache in tasksets"]


# In a process of its own, since this one serves the fake files.
ALLOCATE = """
import json, random, sys
from pathlib import Path
from workers.agent.events import parse_event
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.knobs.kinds import make_knobs
from workers.agent.realtime.allocation.user import UserAllocation

root, state, cores, draw = Path(sys.argv[1]), Path(sys.argv[2]), [1, 2, 3, 4], random.Random(0)
knobs = make_knobs({"cache": {"kind": "resctrl", "unit": 1}}, cores, Hardware(root), Journal(state), None)
knobs["cache"].probe([2, 20])
allocation = UserAllocation(json.load(sys.stdin), knobs, cores, parse_event("task-clock"))
for _ in range(40):
    allocation.change(range(4), tuple(draw.randint(-1, 2) for _ in cores), None)
allocation.require_effective()
print(json.dumps([row[-4:] for row in allocation.decisions(0)]))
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


def job_of(task, number=0, period=1.0, deadline=None):
    job = Job(task, number, {"benchmark": "program", "period": period, "deadline": deadline or period}, pid=100 + task)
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
    occupancy.follow([(1.9, SWITCH, 1, 7, 0, 0)])
    assert (occupancy.busy_seconds, occupancy.parallel_seconds) == pytest.approx((0.2 + 0.5 + 0.3, 0.3))


PERIODS_AND_DEADLINES = st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=TOP_PRIORITY)


@given(PERIODS_AND_DEADLINES, st.lists(st.integers(0, 99), max_size=30))
def test_priorities_follow_deadlines_at_every_step(periods, completions):
    scheduler, current = FifoEdf(FOUR, obstacle=None, allow_sysctls=False), {}

    def require_order(*_):
        ranked = sorted((job for job in current.values() if job.priority), key=lambda job: -job.priority)
        assert [job.deadline for job in ranked] == sorted(job.deadline for job in ranked)
        assert len({job.priority for job in ranked}) == len(ranked) and ranked[-1].priority >= 1

    # The first jobs get their priorities before any runs.
    scheduler.adopt = lambda *_: None
    for task, period in enumerate(periods):
        current[task] = job_of(task, 0, *period)
        scheduler.admit(current[task], list(current.values()))
    require_order()
    scheduler.adopt = require_order
    for task in (number % len(periods) for number in completions):
        current[task] = job_of(task, current[task].number + 1, *periods[task])
        scheduler.admit(current[task], list(current.values()))
        assert current[task].priority
