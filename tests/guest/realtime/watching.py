"""Running tasksets in a guest, and seeing what they did there."""

from contextlib import contextmanager

from tests.system import wait_until
from tests.workers.agent.realtime.jobs import sightings, witness

REPORT = "/tmp/report"
CGROUPS = "/sys/fs/cgroup"
RT_RUNTIME = "/proc/sys/kernel/sched_rt_runtime_us"
# All that a taskset may change: sysctls, RCU, cgroups, the journal, and real-time processes outside the kernel.
_STATE = f"""cat {RT_RUNTIME} /proc/sys/kernel/sched_deadline_period_max_us {CGROUPS}/cgroup.subtree_control
cat /sys/kernel/rcu_normal /sys/kernel/rcu_expedited
find {CGROUPS} -type d; find /var/lib -name 'undo-*'; grep -h Cpus_allowed_list /proc/self/status /proc/1/status
cat /proc/[0-9]*/stat 2>/dev/null | awk '$1 != 2 && $4 != 2 && $41 != 0'"""


@contextmanager
def left_as_found(guest):
    """Gives a function that tells whether the guest is as it was. In the end it must be."""
    before = guest.shell(f"rm -f {REPORT}; {_STATE}")
    yield lambda: guest.run(_STATE).stdout.strip() == before
    assert guest.shell(_STATE) == before


def open_host(guest, make_host, study, command=None, **table):
    """The open host and its report. By default each job computes for 0.1 s and then signs `REPORT`."""
    host = study.host(make_host, command or witness(REPORT, 10), **guest.host_table(), state_directory=None, **table)
    return host, host.open()


def seen_jobs(guest):
    return [job for job in sightings(guest.shell(f"cat {REPORT}")) if "/genprof-" in job.group]


def await_a_job(guest, run):
    wait_until(lambda: run.done() or guest.shell(f"cat {REPORT} 2>/dev/null; true"), "a job")


def assert_earliest_deadlines_ran_first(result, earliest):
    """These tasks' first jobs must have run side by side, and have ended before any other task's."""
    first_jobs = result.jobs[result.jobs["job"] == 0].sort_values("finish")
    before_any_ends = result.decisions[result.decisions["time"] < first_jobs["finish"].min()].filter(like=".task")
    assert earliest in [set(tasks) for tasks in before_any_ends.to_numpy().tolist()]
    assert set(first_jobs["task"].iloc[: len(earliest)]) == earliest
