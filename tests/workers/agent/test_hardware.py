"""The knobs and counters of a real Xeon. These tests change its settings and put them back.

    GENPROF_TEST_HOST=root@xeon1 pytest -m hardware

GENPROF_TEST_CAMPAIGN may name a campaign file whose first host and grid are used instead of the paper's.
"""

import os
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from genprof.grid import Grid
from tests.workers.machines import PAPER_GRID, findings, run_once
from workers.hosts.base import HostUnavailableError

ADDRESS = os.environ.get("GENPROF_TEST_HOST", "")
pytestmark = [
    pytest.mark.hardware,
    pytest.mark.serial,
    pytest.mark.skipif(not ADDRESS, reason="set GENPROF_TEST_HOST to the SSH address of a prepared Xeon"),
]

SPIN = ["python3", "-c", "sum(range(30_000_000))"]
STREAM = ["python3", "-c", "data = bytes(range(256)) * 250_000\nfor _ in range(4): data.count(1)"]
REUSE = ["python3", "-c", "data = bytes(range(256)) * 32_000\nfor _ in range(200): data[::64]"]
SETTINGS = (
    "cd /sys; grep -rs . fs/resctrl/schemata fs/resctrl/*/schemata fs/resctrl/cpus_list kernel/debug/memguard/*limit "
    "devices/system/cpu/cpu*/cpufreq/scaling_governor devices/system/cpu/cpu*/cpufreq/scaling_m??_freq "
    "devices/system/cpu/intel_pstate/no_turbo devices/system/cpu/cpufreq/boost; true"
)


@pytest.fixture
def xeon(make_host):
    """Opens a host with one of the axes, and afterwards requires that its settings are as before."""
    table, grid = {"kind": "ssh"}, PAPER_GRID
    if os.environ.get("GENPROF_TEST_CAMPAIGN"):
        campaign = tomllib.loads(Path(os.environ["GENPROF_TEST_CAMPAIGN"]).read_text())
        table, grid = campaign["hosts"][0], campaign["grid"]
    table = {"python": None, "state_directory": None, **table, "address": ADDRESS}
    hosts = []

    def settings():
        return subprocess.check_output(["ssh", f"ssh://{ADDRESS}", SETTINGS], text=True)

    def open_with(axis, command):
        if axis not in grid:
            pytest.skip(f"the campaign has no axis {axis}")
        counters = ["instructions", "llc_requests", "llc_misses"]
        hosts.append(make_host(command, grid={axis: grid[axis]}, counters=counters, **table))
        missing = findings(hosts[-1].open(), "missing")
        if missing:
            pytest.skip(f"the host lacks: {missing}")
        return hosts[-1], Grid.parse({axis: grid[axis]}).levels[0]

    before = settings()
    yield open_with
    for host in hosts:
        host.close()
    assert settings() == before


@pytest.mark.parametrize("axis", PAPER_GRID)
def test_every_level_reads_back(xeon, axis):
    host, levels = xeon(axis, ["true"])
    assert [run_once(host, level).record["applied"][axis] for level in levels] == pytest.approx(levels, rel=0.02)


def test_time_follows_the_frequency_and_instructions_do_not(xeon):
    host, levels = xeon("frequency", SPIN)
    slow, fast = (run_once(host, level).profile for level in (levels[0], levels[-1]))
    assert slow.duration / fast.duration == pytest.approx(levels[-1] / levels[0], rel=0.1)
    assert np.sum(slow.counts[:, 0]) == pytest.approx(np.sum(fast.counts[:, 0]), rel=0.02)


def test_fewer_ways_mean_more_misses(xeon):
    host, levels = xeon("cache", REUSE)
    # In this order, lines left in the lost ways would hide the misses.
    all_ways, few = (run_once(host, level).profile.counts[:, 2].sum() for level in (levels[-1], levels[0]))
    assert few > 2 * all_ways


def test_the_bandwidth_limit_is_enforced(xeon):
    host, levels = xeon("bandwidth", STREAM)
    narrow, wide = (run_once(host, level) for level in (levels[0], levels[-1]))
    assert narrow.profile.duration > 1.5 * wide.profile.duration
    assert not narrow.warnings


def test_a_killed_agent_is_restored_after(xeon):
    host, levels = xeon("cache", ["sh", "-c", "kill -9 $PPID"])
    with pytest.raises(HostUnavailableError):
        run_once(host, levels[0])
    assert host.restore()
