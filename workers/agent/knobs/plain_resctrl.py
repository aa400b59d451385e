"""What the kernel does for resctrl, where `sysroot` is a tree of plain files that does nothing by itself."""

from __future__ import annotations

from pathlib import Path

from workers.agent.kernel_files import parse_schemata, read, write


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
    settings = {name: [f"{domain}={value}" for domain, value in domains.items()] for name, domains in schemata.items()}
    write(path, "\n".join(f"{name}:{';'.join(parts)}" for name, parts in settings.items()))
