"""Generate execution profiles for resource allocations that were never measured.

The names in `__all__` are the public interface; docs/python.md describes them. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from genprof.bridge import Bridge, solve_bridge
    from genprof.errors import GenprofError, GenprofWarning, InputError
    from genprof.formats.export import export_profiles
    from genprof.formats.importing.measurements import import_measurements
    from genprof.formats.model_file import load_model, save_model
    from genprof.formats.tables.table import Table, from_frame, read_record, read_table, to_frame, write_table
    from genprof.grid import Grid
    from genprof.methods import fit
    from genprof.methods.base import Model
    from genprof.metrics import score
    from genprof.planning import plan
    from genprof.profiles import Profile, ProfileSet

__version__ = "0.1.0"
__all__ = [
    "Bridge",
    "GenprofError",
    "GenprofWarning",
    "Grid",
    "InputError",
    "Model",
    "Profile",
    "ProfileSet",
    "Table",
    "export_profiles",
    "fit",
    "from_frame",
    "import_measurements",
    "load_model",
    "plan",
    "read_record",
    "read_table",
    "save_model",
    "score",
    "solve_bridge",
    "to_frame",
    "write_table",
]

_HOMES = {
    "bridge": ("Bridge", "solve_bridge"),
    "errors": ("GenprofError", "GenprofWarning", "InputError"),
    "formats.export": ("export_profiles",),
    "formats.importing.measurements": ("import_measurements",),
    "formats.model_file": ("load_model", "save_model"),
    "formats.tables.table": ("Table", "from_frame", "read_record", "read_table", "to_frame", "write_table"),
    "grid": ("Grid",),
    "methods": ("fit",),
    "methods.base": ("Model",),
    "metrics": ("score",),
    "planning": ("plan",),
    "profiles": ("Profile", "ProfileSet"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"genprof.{module}"), name)
    raise AttributeError(f"module 'genprof' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
