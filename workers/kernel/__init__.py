"""The C source of the kernel module, which `genprof hosts install` builds on a host."""

from importlib.resources import files


def module_sources() -> dict[str, str]:
    """The text of each file that the build needs, by name."""
    entries = [entry for entry in files(__name__).iterdir() if entry.name.endswith((".c", ".h", "Kbuild"))]
    return {entry.name: entry.read_text(encoding="utf-8") for entry in entries}
