"""`genprof run` and `genprof hosts verify`, over SSH to an emulated Haswell."""

import json
import re

import pandas as pd
import pytest

from tests.guest.machines import HASWELL
from tests.guest.xeon.settings import mount_resctrl, set_up
from tests.orchestrator.driving import run_campaign, toml_keys
from tests.workers.agent.realtime.jobs import witness

pytestmark = pytest.mark.guest

TRACING = "/sys/kernel/tracing"
MASK_REGISTERS = range(0xC90, 0xC94)
CAMPAIGN = """
name = "xeon"
seed = 1
grid = {{ cache = "2:20", frequency = [1.2, 1.7, 2.3] }}
measure = {{ contexts = 3, holdout = 0, runs = 1, planning = "spread", counters = ["task-clock"], interval = 0.05 }}
model = {{ methods = ["nearest"], budget_steps = 0 }}
benchmarks = [{{ name = "program", command = {command} }}]
{tasksets}

[[hosts]]
name = "xeon"
{table}
"""
TASKSETS = """
[tasksets]
on = "hosts"
scheduler = "fifo-edf"
cores = 4
utilization = [1.2]
count = 1
duration = 2
overrun = 300
"""


@pytest.fixture
def haswell(use_xeon):
    """With resctrl mounted. The test must leave it so."""
    guest = use_xeon(HASWELL)
    set_up(guest, mount_resctrl())
    before = guest.state()
    yield guest
    assert guest.state() == before


@pytest.fixture
def written_masks(haswell):
    """Gives the masks that have been written to each class's register since the test began."""
    event, wanted = f"{TRACING}/events/msr/write_msr", f"msr >= {MASK_REGISTERS[0]} && msr <= {MASK_REGISTERS[-1]}"
    set_up(haswell, f"echo > {TRACING}/trace", f"echo '{wanted}' > {event}/filter", f"echo 1 > {event}/enable")

    def masks():
        writes = re.findall(r"write_msr: (\w+), value (\w+)", haswell.shell(f"cat {TRACING}/trace"))
        return [{int(mask, 16) for name, mask in writes if int(name, 16) == register} for register in MASK_REGISTERS]

    yield masks
    set_up(haswell, f"echo 0 > {event}/enable", f"echo 0 > {event}/filter")


def write_campaign(guest, folder, tasksets=""):
    command, table = json.dumps(witness("/dev/null", 20)), toml_keys(guest.host_table())
    (folder / "xeon.toml").write_text(CAMPAIGN.format(command=command, tasksets=tasksets, table=table))
    return folder / "xeon.toml"


def test_verify_says_that_nothing_slows_down(haswell, tmp_path, cli):
    done = cli("hosts", "verify", write_campaign(haswell, tmp_path))
    assert done.returncode == 3, done.stdout
    verdicts = dict(re.findall(r"axis (\w+): (.+)", done.stdout))
    # On a busy machine, the noise can leave one axis undecided.
    assert set(verdicts) == {"cache", "frequency"} and "it has its effect" not in verdicts.values(), done.stdout
    assert "it does not have its effect" in verdicts.values(), done.stdout


def test_a_campaign_measures_and_runs_four_core_tasksets(haswell, written_masks, tmp_path):
    drive = run_campaign(write_campaign(haswell, tmp_path, TASKSETS), tmp_path / "out")
    folder = drive.out / "xeon"
    # Knobs without effect are a warning, and do not stop the campaign.
    for axis in ("cache", "frequency"):
        assert f"the knob of axis '{axis}' showed no effect" in drive.stderr
    assert "showed no effect" in (folder / "report.html").read_text()
    rows = pd.read_csv(folder / "tasksets.csv")
    assert set(rows["policy"]) == {"even", "static-dna", "dvfs-dna"}
    assert rows["jobs"].all() and not rows["unfinished"].any()
    # The socket draws 40 W whatever it does, so no energy above idle can be told from noise.
    assert rows["idle_watts"].between(30, 50).all() and rows["energy"].isna().all()
    default, first, second, third = written_masks()
    assert {2**ways - 1 for ways in pd.read_csv(folder / "contexts.csv")["cache"]} <= first
    # The even split. Haswell has only four classes, so the fourth core uses the default one.
    assert 0x1F in first and 0x1F << 5 in second and 0x1F << 10 in third and 0x1F << 15 in default
