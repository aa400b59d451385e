"""The kernel module's decision, compiled as a library of this process. The tests use it too."""

import ctypes
import platform
import subprocess
from importlib.resources import files

from workers.agent.kernel.tables import PackedTables, Setting

_ADDRESS = ctypes.c_void_p
# A kernel may not use vector registers, so the library must not either.
_AS_IN_THE_KERNEL = ["-O2", *(["-mgeneral-regs-only"] if platform.machine() in ("x86_64", "aarch64") else [])]


class _Tables(ctypes.Structure):
    _fields_ = [
        *((name, _ADDRESS) for name in ("first_phases", "ends", "rates", "choices")),
        *((name, ctypes.c_int) for name in ("spare_rows", "spare_columns", "idle_context")),
    ]


class _Share(ctypes.Structure):
    _fields_ = [("rates", _ADDRESS), ("row", ctypes.c_int), ("column", ctypes.c_int)]


def compile_decision(folder):
    source, target = files("workers.kernel") / "decide.c", folder / "decide.so"
    warnings = ["-Wall", "-Wextra", "-Werror"]
    subprocess.run(["gcc", *_AS_IN_THE_KERNEL, *warnings, "-shared", "-fPIC", source, "-o", target], check=True)
    library = ctypes.CDLL(str(target))
    library.genprof_phase.argtypes = [_ADDRESS, ctypes.c_uint32, ctypes.c_uint64]
    library.genprof_decide.argtypes = [_ADDRESS, ctypes.c_int, _ADDRESS, _ADDRESS, _ADDRESS]
    library.genprof_decide.restype = None
    return library


class NativeAllocator:
    """Decides from the same arrays that the agent hands to the module."""

    def __init__(self, library, tables, progress_unit=1.0):
        self._library = library
        self._packed = packed = PackedTables(tables, [Setting()] * len(tables["contexts"]), progress_unit)
        addresses = [each.buffer_info()[0] for each in (packed.first_phases, packed.ends, packed.rates, packed.choices)]
        self.tables = _Tables(*addresses, packed.spare_rows, packed.spare_columns, packed.idle_context)
        self.shares = (_Share * tables["cores"])()

    def phase(self, benchmark, count):
        return self._library.genprof_phase(ctypes.byref(self.tables), self._packed.programs[benchmark], count)

    def decide(self, phases):
        given, contexts = (ctypes.c_int * len(phases))(*phases), (ctypes.c_uint32 * len(phases))()
        self._library.genprof_decide(ctypes.byref(self.tables), len(phases), given, self.shares, contexts)
        return list(contexts)
