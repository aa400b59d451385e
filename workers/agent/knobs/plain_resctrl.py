"""What the kernel does for resctrl, where `sysroot` is a tree of plain files that does nothing by itself."""

from __future__ import annotations

from pathlib import Path

from workers.agent.kernel_files import read, write
from workers.agent.schemata import format_schemata, parse_schemata


def fill_group(group: Path) -> None:
    (group / "schemata").write_text(read(group.parent / "schemata") + "\n")
    (group / "cpus_list").touch()


def empty_group(path: str) -> None:
    for name in ("schemata", "cpus_list"):
        Path(path, name).unlink(missing_ok=True)


def merge_schemata(path: Path, lines: str) -> None:
    """Change the domains that `lines` name, and keep the others."""
    schemata = parse_schemata(read(path))
    for resource, domains in parse_schemata(lines).items():
        schemata.setdefault(resource, {}).update(domains)
    write(path, format_schemata(schemata))
