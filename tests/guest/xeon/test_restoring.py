"""However a run ends, the Xeon is left as it was: in its files, in its registers, and in what shows only later."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from tests.guest.machines import HASWELL, SCALABLE
from tests.guest.xeon.settings import MBA, POLICY, PSTATE, RESCTRL, SEEN, mount_resctrl, set_up
from tests.guest.xeon.starting_states import LEVELS, draw_set_up
from tests.system import wait_until
from tests.workers.machines import findings, run_once
from workers.hosts.base import HostUnavailableError, RunFailedError

pytestmark = pytest.mark.guest

SEEDS = range(int(os.environ.get("GENPROF_GUEST_SEEDS", 2)))


def ends_normally(guest, host, context):
    run_once(host, *context)


def fails(guest, host, context):
    with pytest.raises(RunFailedError):
        run_once(host, *context)


def loses_its_agent(guest, host, context):
    with ThreadPoolExecutor() as pool:
        run = pool.submit(run_once, host, *context)
        wait_until(lambda: run.done() or guest.run(f"test -e {SEEN}").returncode == 0, "the benchmark")
        guest.shell(f"kill -9 {json.loads(guest.shell('cat /var/lib/genprof/lock'))['pid']}")
        assert isinstance(run.exception(), HostUnavailableError)


ENDINGS = {ends_normally: "true", fails: "false", loses_its_agent: f"touch {SEEN}; exec sleep 600"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("machine", [HASWELL, SCALABLE], ids=lambda machine: machine.kind)
def test_a_xeon_in_any_state_is_left_as_it_was(use_xeon, host_on, machine, ending, seed):
    guest, random = use_xeon(machine), Random(f"{machine.kind} {ending.__name__} {seed}")
    commands = draw_set_up(random, machine)
    print(*commands, sep="\n")
    set_up(guest, *commands)
    before = guest.state()
    grid = {"cache": [2, 9], "frequency": LEVELS} | ({"bandwidth": [20, 50]} if machine == SCALABLE else {})
    core, context = random.randrange(machine.cpus), [random.choice(levels) for levels in grid.values()]
    host = host_on(guest, grid, ["sh", "-c", ENDINGS[ending]], core=core, knobs=MBA if "bandwidth" in grid else {})
    assert not findings(host.open(), "missing")
    ending(guest, host, context)
    during = guest.registers()[core]
    assert (during["mask"], during["mhz"]) == (2 ** context[0] - 1, round(context[1] * 1000))
    host.close()
    assert guest.state() == before


@pytest.mark.parametrize("mode", ["passive", "active"])
def test_a_core_reaches_turbo_again_once_the_owner_lifts_their_limits(use_xeon, host_on, mode):
    guest = use_xeon(HASWELL)
    limits = ["echo 80 > max_perf_pct", "echo 45 > min_perf_pct", "echo 1 > no_turbo"]
    set_up(guest, f"cd {PSTATE}", f"echo {mode} > status", *limits)
    host = host_on(guest, {"frequency": LEVELS}, ["true"], core=2)
    host.open()
    run_once(host, LEVELS[0])
    host.close()
    set_up(guest, f"cd {PSTATE}", "echo 0 > no_turbo", "echo 100 > max_perf_pct", "echo 0 > min_perf_pct")
    for governor, megahertz in [("performance", 3400), *([("powersave", 1200)] if mode == "passive" else [])]:
        guest.shell(f"echo {governor} > {POLICY}2/scaling_governor")
        assert guest.registers()[2]["mhz"] == megahertz


def test_values_that_genprof_never_set_are_not_written_back(use_xeon, host_on):
    """Under mba_MBps, older kernels turn the default group's "no limit" into 4 MB/s when it is written back."""
    guest = use_xeon(SCALABLE)
    set_up(guest, mount_resctrl("mba_MBps"))
    host = host_on(guest, {"cache": "1:11"}, ["true"], core=1)
    host.open()
    run_once(host, 3)
    guest.shell(f"printf 'L3:1=f\\nMB:0=5000\\n' > {RESCTRL}/schemata")
    host.close()
    assert guest.shell(f"tr -d ' ' < {RESCTRL}/schemata").split() == ["MB:0=5000;1=4294967295", "L3:0=7ff;1=00f"]
    assert [cpu["mask"] for cpu in guest.registers()] == [0x7FF] * 4 + [0xF] * 4
