"""Runs in a guest, and prints all that genprof may change: files, registers, and limits that show only later."""

import json
import os
from glob import glob

import registers

CPU = "/sys/devices/system/cpu"
RESCTRL = "/sys/fs/resctrl"
LIMITS = f"{CPU}/cpufreq/policy*/scaling_m??_freq"
SPEEDS = f"{CPU}/cpufreq/policy*/scaling_setspeed"
GOVERNORS = f"{CPU}/cpufreq/policy*/scaling_governor"
FILES = (
    *(LIMITS, SPEEDS, GOVERNORS, f"{CPU}/online"),
    *(f"{CPU}/intel_pstate/{name}" for name in ("status", "no_turbo", "m??_perf_pct")),
    *(f"{RESCTRL}/{group}{name}" for group in ("", "*/") for name in ("schemata", "cpus_list", "mode")),
    *(f"{RESCTRL}/mon_groups/*/cpus_list", f"{RESCTRL}/*/mon_groups/*/cpus_list", f"{CPU}/cpufreq/**/rate_limit_us"),
    *("/proc/sys/kernel/sched_rt_*", "/proc/sys/kernel/sched_deadline_*", "/sys/kernel/rcu_*"),
    *("/sys/kernel/debug/sched/fair_server/cpu*/*", "/sys/fs/cgroup/**/cgroup.subtree_control"),
    "/var/lib/genprof/undo-*",
)
# In the order in which they can be lifted. They are put back in the reverse order.
NO_GLOBAL_LIMITS = {"no_turbo": "0", "max_perf_pct": "100", "min_perf_pct": "35"}


def read(*patterns):
    found = {}
    for path in (path for pattern in patterns for path in glob(pattern, recursive=True)):
        with open(path) as file:
            found[path] = file.read().strip()
    return found


def write(path, text):
    with open(path, "w") as file:
        file.write(text)


def settle():
    """cpufreq applies a new limit some time later, but at once when a governor is written."""
    for path, governor in read(GOVERNORS).items():
        write(path, governor)


def own_limits(files):
    """Each CPU's own frequency limits. intel_pstate's global limits hide them, so those are lifted for a moment."""
    lifted = {f"{CPU}/intel_pstate/{name}": value for name, value in NO_GLOBAL_LIMITS.items()}
    lifted = {path: value for path, value in lifted.items() if files.get(path, value) != value}
    for path, value in lifted.items():
        write(path, value)
    settle()
    limits = {f"{path}, without global limits": value for path, value in read(LIMITS, SPEEDS).items()}
    for path in reversed(lifted):
        write(path, files[path])
    settle()
    return limits


def register_values(files):
    """A class that no group uses keeps its last mask, and some governors move the clock. Those are left out."""
    values, groups = {}, len(glob(f"{RESCTRL}/*/schemata")) + 1
    for cpu in registers.cpus():
        now = registers.of_cpu(cpu)
        values[f"CPU {cpu} class"] = now["class"]
        for number in {*range(groups), now["class"]}:
            values[f"CPU {cpu} class {number}"] = registers.of_class(cpu, number)
        if files.get(f"{CPU}/cpufreq/policy{cpu}/scaling_governor") in ("performance", "userspace"):
            values[f"CPU {cpu} MHz"] = now["mhz"]
    return values


def state():
    settle()
    files = read(*FILES)
    with open("/proc/mounts") as mounts:
        others = {"mounts": mounts.read(), "affinity of init": sorted(os.sched_getaffinity(1))}
    return files | others | register_values(files) | own_limits(files)


if __name__ == "__main__":
    print(json.dumps(state()))
