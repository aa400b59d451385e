"""Whether the right module is loaded, and whether this kernel could load it. Nothing here changes the host."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path
from typing import Iterator

from workers.agent.faults import Lacking
from workers.agent.kernel.device import PATH
from workers.agent.kernel_files import read_optional

NAME = "genprof"
# The digest of the C source, as workers/kernel/Kbuild computes it. A test keeps the two equal.
VERSION = "b4347b394ce8"
OLDEST_KERNEL, NEWEST_KERNEL = (6, 1), (6, 12)
MACHINES = ("x86_64", "aarch64")
INSTALL = "Run `genprof hosts install CAMPAIGN.toml`."
# What the module calls that not every kernel exports, and what a kernel needs in order to export it.
SYMBOLS = {
    "task_work_add": "Debian's patch that exports it",
    "perf_event_create_kernel_counter": "CONFIG_PERF_EVENTS",
    "for_each_kernel_tracepoint": "CONFIG_TRACEPOINTS",
    "cpufreq_driver_fast_switch": "CONFIG_CPU_FREQ",
}
_OTHER_KERNEL = "Boot Debian's linux-image-rt of a version from 6.1 to 6.12."


def loaded_version(root: Path) -> str | None:
    folder = root / "sys/module" / NAME
    return read_optional(folder / "version", "unknown") if folder.is_dir() else None


def require_module(root: Path) -> str:
    """Describe the loaded module, or raise `Lacking` unless this agent can use it."""
    version = loaded_version(root)
    if version is None:
        lacks = list(obstacles(root, os.uname().release, os.uname().machine))
        details, remedies = [lack.detail for lack in lacks], dict.fromkeys(lack.remedy for lack in lacks)
        raise Lacking("; ".join(["genprof's kernel module is not loaded", *details]), " ".join([*remedies, INSTALL]))
    if version != VERSION:
        raise Lacking(f"the loaded kernel module has version {version}, and this genprof needs {VERSION}", INSTALL)
    device = root / PATH.lstrip("/")
    if not device.exists():
        raise Lacking(f"the kernel module is loaded, but there is no {device}", "Run the agent outside a container.")
    if not os.access(device, os.W_OK):
        raise Lacking(f"this user cannot open {device}", "Log in as root, or set `sudo = true` for the host.")
    return f"kernel module {version}"


def headers_folder(root: Path, release: str) -> Path:
    return root / "lib/modules" / release / "build"


def obstacles(root: Path, release: str, machine: str) -> Iterator[Lacking]:
    """Everything that keeps the module from being built or loaded."""
    version = tuple(map(int, re.findall(r"\d+", release)[:2]))
    if machine not in MACHINES:
        yield Lacking(f"the module does not support {machine}", f"Use a host with {' or '.join(MACHINES)}.")
    if not OLDEST_KERNEL <= version <= NEWEST_KERNEL:
        yield Lacking(f"the module does not support Linux {release}", _OTHER_KERNEL)
        return
    yield from _loading_obstacles(root)
    headers = headers_folder(root, release)
    exports = read_optional(headers / "Module.symvers")
    if not exports:
        yield Lacking(f"the kernel's headers are not in {headers}", f"Run `apt-get install linux-headers-{release}`.")
    for symbol, need in SYMBOLS.items():
        if exports and f"\t{symbol}\t" not in exports:
            yield Lacking(f"this kernel does not export {symbol}, which takes {need}", _OTHER_KERNEL)
    for tool, described in (("gcc", "compiler (gcc)"), ("make", "make")):
        if not shutil.which(tool):
            yield Lacking(f"there is no {described}", "Run `apt-get install gcc make`.")


def _loading_obstacles(root: Path) -> Iterator[Lacking]:
    if not (root / "proc/modules").exists():
        yield Lacking("this kernel was built without support for modules", _OTHER_KERNEL)
    if read_optional(root / "proc/sys/kernel/modules_disabled") == "1":
        yield Lacking("kernel.modules_disabled forbids loading modules", "Remove that sysctl's setting, and reboot.")
    locked_down = re.search(r"\[(integrity|confidentiality)\]", read_optional(root / "sys/kernel/security/lockdown"))
    if locked_down or read_optional(root / "sys/module/module/parameters/sig_enforce") == "Y":
        yield Lacking(
            "the kernel loads only signed modules, as it does under Secure Boot",
            "Turn Secure Boot off in the firmware, or sign the module yourself as docs/kernel-module.md shows.",
        )
