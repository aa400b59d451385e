"""A cpuset partition among other programs' affinities and isolated CPUs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from tests.guest.machines import STOCK, STOCK_6_1
from tests.guest.realtime.watching import (
    REPORT,
    assert_earliest_deadlines_ran_first,
    await_a_job,
    left_as_found,
    open_host,
    seen_jobs,
)
from tests.workers.agent.realtime.jobs import POLICIES, Study, witness
from tests.workers.machines import findings

pytestmark = pytest.mark.guest

ISOLATING = replace(STOCK, boot_options="isolcpus=2,3")
GO_ON = "/tmp/go-on"
WAITER = ["sh", "-c", f"echo $PPID > {REPORT}; until [ -e {GO_ON} ]; do sleep 0.1; done"]


@pytest.fixture
def isolating(boot_guest):
    with left_as_found(guest := boot_guest(ISOLATING)):
        yield guest


def sleeper(guest, cpus=None):
    pinned = f"taskset -c {cpus}" if cpus else ""
    pid = guest.shell(f"{pinned} sleep 900 >/dev/null 2>&1 & until grep -q sleep /proc/$!/comm; do :; done; echo $!")
    return int(pid)


def cpus_of(guest, *pids):
    files = " ".join(f"/proc/{pid}/status" for pid in pids)
    return guest.shell(f"awk '/^Cpus_allowed_list/ {{print $2}}' {files}").split()


@pytest.mark.parametrize(
    ("machine", "taskset_cores", "pins", "meanwhile"),
    [
        # Linux 6.1 gives every thread all of its cpuset's CPUs at each change.
        pytest.param(STOCK_6_1, [3, 4], [None, "1", "4", "0,3"], ["0-2", "1", "0-2", "0"], id="6.1"),
        # Linux 6.12 does so to those that never asked for any, and includes the isolated ones.
        pytest.param(ISOLATING, [4], [None, "1", "2", "0,4"], ["0-1", "1", "2", "0"], id="isolcpus"),
    ],
)
def test_other_programs_keep_their_cpus(boot_guest, make_host, machine, taskset_cores, pins, meanwhile):
    guest, study = boot_guest(machine), Study("fifo-edf", [60.0], cores=len(taskset_cores))
    old = [sleeper(guest, cpus) for cpus in pins]
    before, young = cpus_of(guest, *old), []
    with left_as_found(guest), ThreadPoolExecutor() as pool:
        host, report = open_host(guest, make_host, study, WAITER, taskset_cores=taskset_cores, controller_core=0)
        run = pool.submit(host.run_taskset, study.request(1, "even", overrun=300))
        try:
            await_a_job(guest, run)
            during = cpus_of(guest, *old, guest.shell(f"cat {REPORT}"))
            young += [sleeper(guest), sleeper(guest, "1")]
        finally:
            guest.shell(f"touch {GO_ON}")
        assert run.result().row["confinement"] == "cpuset partition"
    after = cpus_of(guest, *old, *young)
    guest.shell(f"rm {GO_ON}; kill {' '.join(map(str, old + young))}")
    # The last is the agent, which keeps off the controller's CPU too.
    assert during == [*meanwhile, "1-2" if machine == STOCK_6_1 else "1"]
    assert after == [*before, before[0], "1"]
    assert ("be moved to other CPUs" in findings(report, "warning").get("affinity", "")) == ("4" in pins)


@pytest.mark.parametrize(
    ("cores", "cpus", "confinement"), [(1, "2", "affinity"), (2, "1,4", "cpuset partition")], ids=["one", "two"]
)
def test_an_isolated_measuring_core_is_used_only_by_itself(isolating, make_host, cores, cpus, confinement):
    study = Study("fifo-edf", [1.0], cores)
    host, report = open_host(isolating, make_host, study, core=2)
    assert not findings(report, "missing")
    assert host.run_taskset(study.request(1, overrun=300)).row["confinement"] == confinement
    assert [job.cpus for job in seen_jobs(isolating)] == [cpus]


@pytest.mark.parametrize("scheduler", POLICIES)
def test_edf_is_global_among_isolated_cpus(isolating, make_host, scheduler):
    study, table = Study(scheduler, [20.0, 4.0, 30.0, 4.4], cores=2), {"taskset_cores": [2, 3], "allow_sysctls": True}
    host, report = open_host(isolating, make_host, study, witness(REPORT, 60), **table)
    assert not findings(report, "missing")
    assert_earliest_deadlines_ran_first(host.run_taskset(study.request(1, "even", overrun=300)), {1, 3})
    assert {(job.policy, job.cpus) for job in seen_jobs(isolating)} == {(POLICIES[scheduler], "2-3")}


@pytest.mark.parametrize(
    ("cpus", "subject", "message"),
    [([2, 4], "tasksets", "EDF would not be global"), ([2, 3], "scheduler deadline", "isolcpus names CPU 2,3, so")],
)
def test_the_check_finds_what_isolcpus_rules_out(isolating, make_host, cpus, subject, message):
    _, report = open_host(isolating, make_host, Study("deadline", [1.0], cores=2), taskset_cores=cpus)
    assert message in findings(report, "missing")[subject]
