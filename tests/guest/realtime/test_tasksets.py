"""Tasksets on four cores of a PREEMPT_RT kernel. Emulated time means nothing, so only behaviour is checked."""

import json

import pandas as pd
import pytest

from experiments.scheduling.tasksets import tasksets_from_json
from tests.guest.realtime.watching import (
    CGROUPS,
    REPORT,
    RT_RUNTIME,
    assert_earliest_deadlines_ran_first,
    left_as_found,
    open_host,
    seen_jobs,
)
from tests.orchestrator.driving import Drive, run_campaign, toml_keys
from tests.system import wait_until
from tests.workers.agent.realtime.jobs import POLICIES, Study, witness
from tests.workers.machines import findings
from workers.hosts.base import HostError, RunFailedError

pytestmark = pytest.mark.guest

# Each job signs the report. The first to do so then spins until six more have.
SPINNER = """BEGIN {
    getline < "/proc/self/stat"; print $1 >> report; close(report)
    getline first < report
    while (first == $1 && lines < 7) { close(report); for (lines = 0; (getline line < report) > 0; lines++); }
}"""
CAMPAIGN = """
name = "guest"
seed = 1
grid.level = "1:8"
model = {{ methods = ["nearest"], budget_steps = 0 }}
benchmarks = [{{ name = "program", command = {command} }}]

[measure]
contexts = 2
holdout = 0
runs = 1
planning = "spread"
counters = ["task-clock"]
interval = 0.05
reference_every = 0
verify = false

[tasksets]
on = "hosts"
scheduler = "deadline"
cores = 4
utilization = [1.6]
count = 1
duration = 6
overrun = 300
divide = ["level"]

[[hosts]]
name = "guest"
allow_sysctls = {allow}
knobs.level.apply = ["sh", "-c", "echo {{value}} > /tmp/level{{core}}"]
knobs.level.restore = ["rm", "-f", "/tmp/level{{core}}"]
{table}
"""


@pytest.fixture(autouse=True)
def as_found(guest):
    with left_as_found(guest) as is_as_found:
        yield is_as_found


def write_campaign(guest, folder, allow):
    table = toml_keys(guest.host_table())
    text = CAMPAIGN.format(command=json.dumps(witness(REPORT, 40)), allow=json.dumps(allow), table=table)
    (folder / "guest.toml").write_text(text)
    return folder / "guest.toml"


def test_check_explains_what_the_kernel_admits(guest, tmp_path, cli):
    refused = cli("hosts", "check", write_campaign(guest, tmp_path, allow=False))
    assert refused.returncode == 3
    assert "tasks on CPU 1,2,3,4 and the controller on CPU 0, under a PREEMPT_RT kernel" in refused.stdout
    assert "RCU grace periods are expedited" in refused.stdout
    assert "admits 3 on 4 of its CPUs" in refused.stdout
    assert "fifo-edf: not chosen; would also work" in refused.stdout
    assert cli("hosts", "check", write_campaign(guest, tmp_path, allow=True)).returncode == 0


def test_a_fourth_deadline_task_fails_the_whole_run(guest, make_host):
    study = Study("deadline", [2.0] * 5, cores=4)
    host, _ = open_host(guest, make_host, study)
    with pytest.raises(RunFailedError, match="admission control has no room"):
        host.run_taskset(study.request(2))
    assert guest.shell(f"test -e {REPORT} || echo no job ran") == "no job ran"


def test_an_invalid_partition_is_named(guest, make_host):
    study = Study("deadline", [1.0], cores=4)
    host, _ = open_host(guest, make_host, study)
    guest.shell(f"cd {CGROUPS}; echo +cpuset > cgroup.subtree_control; mkdir other; echo 3 > other/cpuset.cpus")
    try:
        assert "other/cpuset.cpus names CPU 3" in findings(host.check(), "missing")["scheduler deadline"]
        with pytest.raises(HostError, match=r"partition /sys/fs/cgroup/genprof-\d+ .* reads back 'root invalid \("):
            host.run_taskset(study.request(1))
        assert guest.shell(f"cat {CGROUPS}/other/cpuset.cpus") == "3"
    finally:
        guest.shell(f"cd {CGROUPS}; rmdir other; echo -cpuset > cgroup.subtree_control")


@pytest.mark.parametrize(("scheduler", "rt_runtime"), [("fifo-edf", 950000), ("deadline", -1)])
def test_the_four_earliest_of_six_deadlines_run(guest, make_host, scheduler, rt_runtime):
    study = Study(scheduler, [20.0, 2.0, 2.2, 30.0, 2.4, 2.6], cores=4)
    host, _ = open_host(guest, make_host, study, witness(REPORT, 60), allow_sysctls=True)
    result = host.run_taskset(study.request(2.1, "even", overrun=300))
    jobs = seen_jobs(guest)
    assert len(jobs) == result.row["jobs"] == 7
    assert {(job.policy, job.cpus, job.rt_runtime) for job in jobs} == {(POLICIES[scheduler], "1-4", rt_runtime)}
    assert_earliest_deadlines_ran_first(result, {1, 2, 4, 5})


@pytest.mark.parametrize("scheduler", POLICIES)
def test_every_job_of_an_overload_runs(guest, make_host, scheduler):
    study = Study(scheduler, [0.25, 0.275, 0.3, 0.325, 0.35, 0.375], cores=4)
    host, _ = open_host(guest, make_host, study, witness(REPORT, 40), allow_sysctls=True)
    row = host.run_taskset(study.request(1.25, "even", overrun=300)).row
    assert len(seen_jobs(guest)) == row["jobs"] == row["misses"] == 3 * 5 + 3 * 4


@pytest.mark.parametrize("scheduler", POLICIES)
def test_jobs_come_and_go_while_another_never_leaves_its_core(guest, make_host, scheduler):
    """On PREEMPT_RT, a busy task starves kernel threads that setting up or ending a job might wait for."""
    study, shell = Study(scheduler, [0.2, 0.2], cores=4), ["sh", "-c", '"$@"; true', "sh"]
    command = [*(shell if scheduler == "fifo-edf" else []), "awk", "-v", f"report={REPORT}", SPINNER]
    host, _ = open_host(guest, make_host, study, command, allow_sysctls=True)
    row = host.run_taskset(study.request(1.2, "even", overrun=30)).row
    assert (row["jobs"], row["unfinished"]) == (12, 0)


def test_a_campaign_survives_a_killed_driver(guest, tmp_path, as_found):
    campaign, folder = write_campaign(guest, tmp_path, allow=True), tmp_path / "out" / "guest"

    def outcomes():
        return {path: path.read_bytes() for path in folder.glob("taskset-runs/*/*/*.parquet")}

    files_before = guest.shell("ls /tmp")
    with Drive(campaign, folder.parent) as drive:
        drive.until(lambda: list(folder.glob("tasksets/*.json")), "the tasksets to be drawn")
        drive.until(lambda: len(outcomes()) == 2, "the first run and its decisions")
        kept = outcomes()
        busy = f"cat {RT_RUNTIME}; cat {CGROUPS}/genprof-*/later/cgroup.procs 2>/dev/null | wc -l"
        drive.until(lambda: (state := guest.shell(busy).split())[0] == "-1" and int(state[1]), "the second run")
        drive.kill()
        wait_until(as_found, "the agent to put the guest back", 45)
    assert guest.shell(f"rm {REPORT}; ls /tmp") == files_before
    stored = len(outcomes()) // 2

    assert f"{stored} stored before" in run_campaign(campaign, folder.parent).stderr.partition("\ntasksets")[2]
    assert kept.items() <= outcomes().items()
    (taskset,) = tasksets_from_json(next(folder.glob("tasksets/*.json")).read_text())
    rows, jobs = pd.read_csv(folder / "tasksets.csv"), seen_jobs(guest)
    assert len(taskset.tasks) > 4
    assert set(rows["policy"]) == {"even", "static-dna"} and set(rows["source"]) == {"measured"}
    assert set(rows["jobs"]) == {sum(task.jobs(6) for task in taskset.tasks)} and not rows["unfinished"].any()
    assert rows["energy"].isna().all() and set(rows["confinement"]) == {"cpuset partition"}
    assert {(job.policy, job.cpus) for job in jobs} == {(POLICIES["deadline"], "1-4")}
    # The trial job runs alone, and so within the kernel's usual limit.
    assert sum(job.rt_runtime == -1 for job in jobs) == rows["jobs"].iloc[0] * (len(rows) - stored)


def test_without_a_cpuset_in_cgroup_v2_affinity_confines_deadline_tasks(guest, make_host):
    study = Study("deadline", [0.5, 0.75, 1.0, 1.0, 1.0], cores=4)
    # A cgroup that is given no controller stands in for the top of a hybrid system.
    guest.shell(f"mkdir {CGROUPS}/bare; mount -o bind {CGROUPS}/bare {CGROUPS}")
    try:
        host, _ = open_host(guest, make_host, study, allow_sysctls=True)
        result = host.run_taskset(study.request(1, overrun=300))
    finally:
        guest.shell(f"umount {CGROUPS}; rmdir {CGROUPS}/bare")
    assert result.row["confinement"] == "affinity"
    seen = [(job.policy, job.cpus, job.rt_runtime) for job in seen_jobs(guest)]
    assert seen == [(POLICIES["deadline"], "1-4", -1)] * 7
