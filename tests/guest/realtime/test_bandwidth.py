"""However a run under SCHED_DEADLINE ends, the kernel keeps none of its jobs' bandwidth."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.guest.realtime.watching import REPORT, RT_RUNTIME, await_a_job, left_as_found, open_host, seen_jobs
from tests.system import wait_until
from tests.workers.agent.realtime.jobs import POLICIES, Study, witness
from tests.workers.machines import findings
from workers.hosts.base import HostUnavailableError

pytestmark = pytest.mark.guest

# Left to itself, the kernel would keep a dead job's bandwidth for about this long.
LONG = 900.0
ENDLESS = ["sh", "-c", f"echo begun >> {REPORT}; exec sleep 9000"]


@pytest.fixture(autouse=True)
def as_found(guest):
    with left_as_found(guest) as is_as_found:
        yield is_as_found
    # This timer ends a dead job's hold. The kernel's own fair server uses it too, for less than a second.
    wait_until(lambda: "inactive_task_timer" not in guest.shell("cat /proc/timer_list"), "the bandwidth", 30)


def test_three_tasks_of_any_period_need_no_sysctl(guest, make_host):
    """The kernel admits three, so each run needs all that the last one had."""
    studies = [Study("deadline", periods, cores=4) for periods in ([3.5, 4.1, LONG], [0.5, 0.75, 3.5])]
    host, report = open_host(guest, make_host, studies[0])
    assert not findings(report, "missing")
    rows = [host.run_taskset(study.request(1.5, overrun=300)).row for study in studies]
    jobs = seen_jobs(guest)
    assert [row["jobs"] for row in rows] == [3, 3 + 2 + 1] and len(jobs) == 9
    assert {(job.policy, job.cpus, job.rt_runtime) for job in jobs} == {(POLICIES["deadline"], "1-4", 950000)}
    assert {row["confinement"] for row in rows} == {"cpuset partition"}


@pytest.mark.parametrize(
    ("command", "overrun", "unfinished"), [(witness(REPORT, 3), 300, 0), (ENDLESS, 0.5, 5)], ids=["done", "cut off"]
)
def test_admission_control_comes_back_after_jobs_of_long_periods(guest, make_host, command, overrun, unfinished):
    study = Study("deadline", [LONG] * 5, cores=4)
    host, _ = open_host(guest, make_host, study, command, allow_sysctls=True)
    assert host.run_taskset(study.request(0.5, "even", overrun)).row["unfinished"] == unfinished


def test_a_killed_agent_leaves_nothing_even_without_a_driver_to_restore(guest, make_host, as_found):
    study = Study("deadline", [2.0, 20.0, LONG, LONG, LONG], cores=4)
    host, _ = open_host(guest, make_host, study, ENDLESS, allow_sysctls=True)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(host.run_taskset, study.request(600))
        await_a_job(guest, run)
        limits = guest.shell(f"cat {RT_RUNTIME} /proc/sys/kernel/sched_deadline_period_max_us")
        guest.shell(f"kill -9 {json.loads(guest.shell('cat /var/lib/genprof/lock'))['pid']}")
        assert isinstance(run.exception(), HostUnavailableError)
    assert limits.split() == ["-1", "900000001"]
    wait_until(as_found, "the controller to put the guest back")


def test_when_both_are_killed_the_next_agent_cleans_up_and_has_the_partitions_cpus(guest, make_host):
    study = Study("deadline", [LONG] * 4, cores=4)
    host, _ = open_host(guest, make_host, study, ENDLESS, allow_sysctls=True)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(host.run_taskset, study.request(2 * LONG))
        await_a_job(guest, run)
        agent = json.loads(guest.shell("cat /var/lib/genprof/lock"))["pid"]
        controller = guest.shell("cat /proc/[0-9]*/stat 2>/dev/null | awk '$40 == 49 {print $1}'")
        guest.shell(f"kill -STOP {agent} {controller}; kill -KILL {agent} {controller}")
        assert isinstance(run.exception(), HostUnavailableError)
    assert not findings(host.open(), "missing")
    assert host.run_taskset(study.request(0.1, overrun=0.1)).row["jobs"] == 4
