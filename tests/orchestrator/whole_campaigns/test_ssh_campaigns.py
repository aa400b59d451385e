"""Whole campaigns on real SSH servers."""

import os
import signal
from collections import Counter
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from orchestrator.campaign.file import load_campaign
from tests.locations import ROOT
from tests.orchestrator.driving import Drive, run_campaign, stored_runs, toml_keys
from tests.system import alive, family, wait_until
from tests.workers.machines import (
    agent_pid,
    is_running,
    journal_entries,
    make_any_xeon,
    make_plain_xeon,
    make_sshd,
    make_xeon,
)

__all__ = ["make_any_xeon", "make_plain_xeon", "make_sshd", "make_xeon"]

SECRET = "a-token-that-must-not-be-stored"


def test_the_papers_campaign_suits_the_papers_machine(make_sshd, make_any_xeon, tmp_path, cli):
    example = ROOT / "examples/paper-xeon.toml"
    settings = load_campaign(example).settings
    assert (len(settings.benchmarks), settings.measure.contexts, settings.measure.runs) == (8, 125, 10)
    table = make_sshd().host_table() | {"sysroot": make_any_xeon().sysroot, "state_directory": str(tmp_path / "state")}
    text = example.read_text().replace('kind = "ssh"\naddress = "root@xeon1"\n', toml_keys(table))
    # The fake Xeon has MemGuard in place of the kernel module, and runs no tasksets.
    text = text.replace('kind = "regulator"', 'kind = "memguard"').replace('\non = "hosts"', '\non = "simulator"')
    (tmp_path / "campaign.toml").write_text(text.replace("/opt/parsec-3.0", str(tmp_path)))
    checked = cli("hosts", "check", tmp_path / "campaign.toml")
    assert checked.returncode == 3
    for line in ("ok       axis cache", "ok       axis bandwidth", "ok       axis frequency", "missing  benchmark fft"):
        assert line in checked.stdout


@pytest.mark.serial
def test_the_software_example_over_ssh(make_sshd, tmp_path):
    server, state = make_sshd(), tmp_path / "state"
    text = (ROOT / "examples/local-software.toml").read_text()
    text = text.replace("runs = 5", "runs = 2\nrepeat_budget = 0\nreference_every = 0\nverify = false")
    text = text.replace('kind = "local"\n', toml_keys(server.host_table() | {"state_directory": str(state)}))
    text = text.replace('name = "sort"\n', f'name = "sort"\nenvironment.TOKEN = "{SECRET}"\n')
    (tmp_path / "campaign.toml").write_text(text)
    drive = run_campaign(tmp_path / "campaign.toml", tmp_path / "out")

    folder = tmp_path / "out/local-software"
    runs = pd.read_parquet(folder / "measured").groupby(["benchmark", "share", "run"], observed=True)
    assert len(runs) == 2 * 4 * 2
    # Three rivals leave a process a quarter of the CPU. Other load can only lower that.
    used = (runs["task-clock"].sum() / 1000 / runs["time"].max()).groupby(["benchmark", "share"], observed=True).max()
    assert used["fill-then-sum", 1] < min(0.35, used["fill-then-sum", 4])
    accuracy = pd.read_csv(folder / "accuracy.csv")
    assert set(accuracy["method"]) == {"progress", "baseline", "nearest"}
    assert set(accuracy["source"]) == {"measured"}
    assert not (state / "rivals").exists()
    assert not journal_entries(state)

    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert (tmp_path / "out/mlflow.db").exists()
    for secret in [SECRET, *server.key.read_text().splitlines()[1:-1]]:
        assert secret not in drive.stdout + drive.stderr
        assert not any(secret.encode() in content for content in written)


FAULT_CAMPAIGN = """
name = "faults"
[grid]
cache = "2:4"
frequency = "1.2,2.3"
[measure]
contexts = 6
holdout = 0
runs = 6
planning = "spread"
# Every run takes a ticket and lasts until it gets one, so the campaign must make none of its own.
repeat_budget = 0
reference_every = 0
verify = false
counters = ["task-clock", "page-faults"]
[model]
methods = ["nearest"]
budget_steps = 0
[[benchmarks]]
name = "gated"
command = ["sh", "gated.sh"]
"""
# A run ends when it gets one of the tickets that the test hands out, so every fault strikes in the middle of a run.
GATED = """
echo $$ > draft && mv draft running
until [ -e ../open ] || rmdir "$(ls -d ../tickets/* | head -1)"; do sleep 0.1; done 2> /dev/null
"""


class Machine:
    def __init__(self, folder, server, xeon):
        self.folder, self.server, self.xeon, self.before = folder, server, xeon, xeon.state()
        self.state = folder / "state"
        folder.mkdir()
        (folder / "gated.sh").write_text(GATED)
        places = {"directory": str(folder), "state_directory": str(self.state), "sysroot": xeon.sysroot}
        self.table = "[[hosts]]\n" + toml_keys(server.host_table() | places | {"name": folder.name})

    def run_pid(self):
        """The benchmark that is running, if one is."""
        running = self.folder / "running"
        return pid if running.exists() and is_running(pid := int(running.read_text())) else None

    def is_restored(self):
        ended = not self.run_pid() and not is_running(agent_pid(self.state))
        return ended and self.xeon.state() == self.before and not journal_entries(self.state)


def worker_connected_to(server, driver):
    for process in family(driver.pid)[1:]:
        with suppress(psutil.NoSuchProcess):
            if any(link.raddr and link.raddr.port == server.port for link in process.net_connections()):
                return process
    return None


def test_an_agent_an_sshd_a_worker_and_the_driver_are_killed(make_sshd, make_any_xeon, tmp_path):
    machines = [Machine(tmp_path / f"host{number}", make_sshd(), make_any_xeon()) for number in range(3)]
    campaign, out = tmp_path / "campaign.toml", tmp_path / "out"
    campaign.write_text(FAULT_CAMPAIGN + "".join(machine.table for machine in machines))
    tickets = tmp_path / "tickets"
    tickets.mkdir()

    with Drive(campaign, out) as drive:

        def all_are_running():
            return all(machine.run_pid() for machine in machines)

        def advance(runs, trials=0):
            goal = len(stored_runs(out / "faults")) + runs
            for number in range(runs + trials):
                (tickets / str(number)).mkdir()
            drive.until(lambda: len(stored_runs(out / "faults")) >= goal, f"{goal} stored runs")

        def rejoins(machine, interrupted):
            drive.until(lambda: machine.run_pid() not in (None, interrupted), f"{machine.folder.name} to rejoin")

        drive.until(all_are_running, "the trial runs")
        advance(4, trials=3)

        drive.until(all_are_running, "a run on each host")
        interrupted = machines[0].run_pid()
        os.kill(agent_pid(machines[0].state), signal.SIGKILL)
        rejoins(machines[0], interrupted)

        interrupted = machines[1].run_pid()
        machines[1].server.kill()
        wait_until(machines[1].is_restored, "the host without sshd to restore itself")
        advance(4)
        machines[1].server.start()
        rejoins(machines[1], interrupted)

        drive.until(all_are_running, "a run on each host")
        interrupted = machines[2].run_pid()
        worker_connected_to(machines[2].server, drive.process).kill()
        rejoins(machines[2], interrupted)
        advance(4)

        drive.until(all_are_running, "a run on each host")
        drive.kill()
        wait_until(lambda: all(machine.is_restored() for machine in machines), "every host to restore itself")
        wait_until(lambda: not alive(drive.seen), "the private cluster to end", 60)

    kept = {path: path.read_bytes() for path in stored_runs(out / "faults")}
    assert len(kept) == 12
    (tmp_path / "open").touch()
    run_campaign(campaign, out)

    assert all(path.read_bytes() == content for path, content in kept.items())
    firsts = [pd.read_parquet(path).iloc[0] for path in stored_runs(out / "faults")]
    stored = Counter((row["cache"], row["frequency"], row["run"]) for row in firsts)
    assert stored == {(ways, speed, run): 1 for ways in (2, 3, 4) for speed in (1.2, 2.3) for run in range(6)}
    wait_until(lambda: all(machine.is_restored() for machine in machines), "every host to be restored", 10)
