"""The machines that can be emulated. `dataclasses.replace` makes a variant of one."""

import re
from dataclasses import dataclass
from pathlib import Path

from tests.guest.images.kernels import debian_kernel, xeon_kernel

_INTEL = "qemu64,vendor=GenuineIntel,family=6"
_PROCESSORS = {
    "stock": "qemu64",
    "stock-6.1": "qemu64",
    "haswell": f"{_INTEL},model=63,model-id=Emulated Xeon (Haswell)",
    "scalable": f"{_INTEL},model=85,stepping=7,model-id=Emulated Xeon Scalable",
    "arm": "cortex-a57",
}


@dataclass(frozen=True)
class Machine:
    """CPUs are numbered thread by thread, then core by core. `lockdep` is PROVE_LOCKING, which only the Xeons have."""

    kind: str
    sockets: int = 1
    cores: int = 5
    threads: int = 1
    boot_options: str = ""
    lockdep: bool = False

    @property
    def cpus(self):
        return self.sockets * self.cores * self.threads

    @property
    def architecture(self):
        return "arm64" if self.kind == "arm" else "amd64"

    @property
    def is_xeon(self):
        return self.kind in ("haswell", "scalable")

    def kernel(self):
        if self.kind == "stock-6.1":
            return debian_kernel(self.architecture, "6.1")
        return xeon_kernel() if self.is_xeon else debian_kernel(self.architecture)

    def qemu_options(self):
        options = {
            # With a thread for each CPU, one can run stale code while the kernel patches itself, and the guest panics.
            "accel": "tcg,thread=single",
            "cpu": _PROCESSORS[self.kind],
            "smp": f"sockets={self.sockets},cores={self.cores},threads={self.threads}",
            "m": 1024,
            "append": " ".join(self._kernel_options()),
        }
        if self.kind == "arm":
            # QEMU counts instructions only if they drive the clock. Each one then takes 4 ns.
            return options | {"machine": "virt", "icount": "shift=2"}
        # The default PC works out its interrupt routes in a loop of ACPI code, which times out on a busy machine.
        return options | {"machine": "q35"}

    def _kernel_options(self):
        yield "loglevel=5 panic=-1 mitigations=off cryptomgr.notests"
        if self.kind == "arm":
            yield "console=ttyAMA0"
        else:
            # On a busy machine, a guest that times its clock by itself can get it wrong several times over.
            yield f"console=ttyS0 no_timer_check tsc=reliable tsc_early_khz={_time_stamp_kilohertz()}"
        if self.is_xeon:
            yield "msr.allow_writes=on" if self.lockdep else "msr.allow_writes=on nolockdep"
        if self.kind == "scalable":
            yield "rdt=l3cat"
        yield self.boot_options


def _time_stamp_kilohertz():
    """An x86 guest reads this machine's time stamp counter, and Linux gives twice its MHz as BogoMIPS."""
    return round(float(re.search(r"bogomips\s*: (\S+)", Path("/proc/cpuinfo").read_text(), re.IGNORECASE)[1]) * 500)


# Debian's PREEMPT_RT kernel, with neither knobs nor hardware counters.
STOCK = Machine("stock")
STOCK_6_1 = Machine("stock-6.1")
# 20 ways, at least 2 in a mask, and 4 classes. Both Xeons run at 1.2 to 2.3 GHz, or 3.4 GHz with turbo.
HASWELL = Machine("haswell")
# 11 ways, 16 classes, CDP, and MBA with 8 classes. CPUs 0-3 are on the first socket, and 0 and 1 share a core.
SCALABLE = Machine("scalable", sockets=2, cores=2, threads=2)
# Debian's PREEMPT_RT kernel, with counters of instructions and cycles.
ARM = Machine("arm", cores=1)
