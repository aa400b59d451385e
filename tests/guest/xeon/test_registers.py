"""What reaches the registers while a benchmark runs, through the kernel's own resctrl, intel_pstate and intel_rapl."""

from dataclasses import replace

import pytest

from tests.guest.machines import HASWELL, SCALABLE
from tests.guest.xeon.settings import MBA, PSTATE, RESCTRL, mount_resctrl, seen_registers, set_up
from tests.workers.agent.realtime.jobs import Study
from tests.workers.machines import findings, run_once

pytestmark = pytest.mark.guest

PAPER = {"cache": "2:20", "frequency": "1.2:2.3:0.1"}
# The package counter has 32 bits, and one count is 2^-14 J.
WRAP, COUNTS_PER_JOULE = 2**32, 2**14


def column(registers, name):
    return [cpu[name] for cpu in registers]


@pytest.mark.parametrize("mode", ["passive", "active"])
def test_a_haswell_core_gets_its_ways_and_frequency(use_xeon, host_on, mode):
    guest = use_xeon(HASWELL)
    set_up(guest, mount_resctrl(), f"echo {mode} > {PSTATE}/status")
    host = host_on(guest, PAPER, core=2)
    assert not findings(host.open(), "missing")
    # With 19 ways or more, the rest of the system still needs two.
    for ways, gigahertz, own, rest in [(2, 1.2, 0x3, 0xFFFFC), (20, 2.3, 0xFFFFF, 0xC0000), (7, 1.7, 0x7F, 0xFFF80)]:
        record = run_once(host, ways, gigahertz).record
        seen = seen_registers(guest)
        assert column(seen, "mask") == [rest, rest, own, rest, rest]
        assert seen[2]["mhz"] == round(gigahertz * 1000)
        assert record["settings"]["cache"]["isolated"] == (not own & rest)


@pytest.mark.parametrize(("mode", "options"), [("passive", "cdp"), ("active", "rw")])
def test_only_the_cores_own_socket_and_hyperthread_are_touched(use_xeon, host_on, mode, options):
    guest = use_xeon(SCALABLE)
    governors = "for file in /sys/devices/system/cpu/cpufreq/*/scaling_governor; do echo performance > $file; done"
    set_up(guest, mount_resctrl(options), f"echo {mode} > {PSTATE}/status", governors)
    host = host_on(guest, {"cache": "1:11", "bandwidth": [10, 35, 100], "frequency": [1.2, 1.9]}, core=6, knobs=MBA)
    assert "CPU 6 shares its core with CPU 7" in findings(host.open(), "warning")["hyperthreading"]
    # The hardware takes a delay in steps of 10 %, and the kernel rounds the bandwidth up.
    for ways, percent, gigahertz, delay in [(1, 10, 1.2, 90), (4, 35, 1.9, 60)]:
        record = run_once(host, ways, percent, gigahertz).record
        seen, own = seen_registers(guest), 2**ways - 1
        rest = 0x7FF ^ own
        assert column(seen, "mask") == column(seen, "code_mask") == [0x7FF] * 4 + [rest, rest, own, rest]
        assert column(seen, "delay") == [0] * 6 + [delay, 0]
        assert column(seen, "mhz") == [2300] * 6 + [round(gigahertz * 1000)] * 2
        assert record["applied"]["bandwidth"] == 100 - delay


def test_a_foreign_group_lends_its_cpu_and_keeps_its_ways(use_xeon, host_on):
    guest = use_xeon(HASWELL)
    theirs = f"{RESCTRL}/theirs"
    set_up(guest, mount_resctrl(), f"mkdir {theirs}", f"cd {theirs}", "echo L3:0=f0 > schemata", "echo 1-2 > cpus_list")
    host = host_on(guest, {"cache": "2:20"}, core=2)
    assert "theirs" in findings(host.open(), "warning")["axis cache"]
    assert run_once(host, 4).record["settings"]["cache"]["isolated"]
    assert not run_once(host, 5).record["settings"]["cache"]["isolated"]
    assert column(seen_registers(guest), "mask") == [0xFFFE0, 0xF0, 0x1F, 0xFFFE0, 0xFFFE0]
    host.close()
    assert column(guest.registers(), "mask") == [0xFFFFF, 0xF0, 0xF0, 0xFFFFF, 0xFFFFF]


def test_an_isolated_cpu_is_measured_on_although_logins_lack_it(use_xeon, host_on):
    guest = use_xeon(replace(HASWELL, boot_options="isolcpus=2"))
    set_up(guest, mount_resctrl())
    assert guest.shell("grep Cpus_allowed_list /proc/self/status").split()[1] == "0-1,3-4"
    command = ["sh", "-c", "grep Cpus_allowed_list /proc/self/status > /tmp/cpus"]
    host = host_on(guest, PAPER, command, core=2)
    assert not findings(host.open(), "missing")
    run_once(host, 3, 1.5)
    assert guest.shell("cat /tmp/cpus; rm /tmp/cpus").split()[1] == "2"
    assert guest.registers()[2].items() >= {"mask": 0x7, "mhz": 1500}.items()


def test_energy_sums_both_sockets_across_a_wrap(use_xeon, make_host):
    """The first socket's counter starts 1.5 kJ short of its wrap, and the only job moves it on by that much."""
    guest, joules = use_xeon(SCALABLE), 1500
    counter = "import sys; sys.path.append('/inside'); from registers import *; counter = 0, PKG_ENERGY_STATUS"
    job = f"{counter}; write(*counter, (read(*counter) + {joules * COUNTS_PER_JOULE}) % {WRAP})"
    study = Study("fifo-edf", [2.0])
    host = study.host(make_host, ["python3", "-S", "-c", job], **guest.host_table(), state_directory=None)
    host.open()
    guest.python(f"{counter}; write(*counter, {WRAP - joules * COUNTS_PER_JOULE})")
    row = host.run_taskset(study.request(2, overrun=300)).row
    assert guest.read_msr(0, 0x611) < WRAP // 2
    # The sockets draw 40 W and 60 W.
    assert row["idle_watts"] == pytest.approx(100, abs=30)
    assert row["package_energy"] == pytest.approx(joules + 100 * row["metered_seconds"], abs=joules / 10)
