"""Setting an emulated Xeon up as its owner might have, and seeing what a benchmark then gets."""

import json
import re

RESCTRL = "/sys/fs/resctrl"
PSTATE = "/sys/devices/system/cpu/intel_pstate"
CPUFREQ = "/sys/devices/system/cpu/cpufreq"
POLICY = f"{CPUFREQ}/policy"
SEEN = "/tmp/seen"
# A benchmark that notes the registers of every CPU while it runs.
READ_REGISTERS = ["sh", "-c", f"python3 -S /inside/registers.py > {SEEN}"]
MBA = {"bandwidth": {"kind": "mba"}}


def set_up(guest, *commands):
    guest.shell("\n".join(["set -e", *commands]))


def mount_resctrl(options="rw"):
    return f"mount -t resctrl -o {options} resctrl {RESCTRL}"


def reset(guest):
    """Unmounting resctrl and stopping intel_pstate make the kernel forget all that was asked of them."""
    restart = [f"echo {status} > {PSTATE}/status" for status in ("off", "passive")]
    set_up(guest, f"! test -d {RESCTRL}/info || umount {RESCTRL}", *restart, f"rm -f {SEEN}")


def seen_registers(guest):
    return json.loads(guest.shell(f"cat {SEEN}"))


def follow(guest, remedy):
    """Runs the first command that a remedy quotes."""
    guest.shell(re.search("`(.+?)`", remedy)[1])
