"""Runs in an emulated Xeon: setting it up for DNA as the knobs do, and looking at what the module may change."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import registers
from jobs import written

from workers.agent.events import parse_event
from workers.agent.kernel.tables import PackedTables, Setting

CPUS = [1, 2, 3, 4]
RESCTRL = Path("/sys/fs/resctrl")
PROGRESS, FAULTS = parse_event("task-clock"), parse_event("page-faults")
PERIOD = 0.02


def cpufreq(cpu, name):
    return Path(f"/sys/devices/system/cpu/cpu{cpu}/cpufreq/{name}")


@contextmanager
def prepared(cpus=CPUS, options="rw"):
    """Each CPU has a class of its own, with an unusual mask. The CPUs have different governors."""
    os.sched_setaffinity(0, [0])
    with ExitStack() as stack:
        # As in a run. Otherwise each counter takes tens of milliseconds to close.
        stack.enter_context(written("/sys/kernel/rcu_normal", "0"))
        stack.enter_context(written("/sys/kernel/rcu_expedited", "1"))
        subprocess.run(["mount", "-t", "resctrl", "-o", options, "resctrl", RESCTRL], check=True)
        stack.callback(subprocess.run, ["umount", RESCTRL], check=True)
        for cpu in cpus[:3]:
            group = RESCTRL / f"cpu{cpu}"
            group.mkdir()
            (group / "cpus_list").write_text(f"{cpu}\n")
            resources = [line.split(":")[0].strip() for line in (group / "schemata").read_text().splitlines()]
            (group / "schemata").write_text("".join(f"{name}:0={7 << cpu:x}\n" for name in resources if "L3" in name))
        for cpu, governor in zip(cpus, ("userspace", "performance", "powersave", "userspace"), strict=False):
            stack.enter_context(written(cpufreq(cpu, "scaling_governor"), governor))
        cpufreq(cpus[0], "scaling_setspeed").write_text("1500000")
        yield


def snapshot(cpus=CPUS):
    names = ("scaling_governor", "scaling_available_governors", "scaling_setspeed")
    files = [[cpufreq(cpu, name).read_text() for name in names] for cpu in cpus]
    return {"files": files, "registers": [registers.of_cpu(cpu) for cpu in cpus], "default": registers.of_class(0, 0)}


def pack(tables):
    """The tables' axes are cache, bandwidth and frequency."""
    settings = [Setting(round(2 * share), round(ways), round(speed * 1e6)) for ways, share, speed in tables["contexts"]]
    info = next(RESCTRL.glob("info/L3*"))
    ways, fewest = int((info / "cbm_mask").read_text(), 16).bit_length(), int((info / "min_cbm_bits").read_text())
    return PackedTables(tables, settings, PROGRESS.unit, ways, fewest)


def start_dna(device, packed, cpus=CPUS, tasks=8, **options):
    device.regulate(FAULTS, cpus, PERIOD)
    device.start_dna(packed, PROGRESS, cpus, tasks, **options)
