"""Reading resctrl's `schemata` files, and putting their values back."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Mapping, Sequence

from workers.agent.kernel_files import mismatch, read, write


def parse_schemata(text: str) -> dict[str, dict[int, str]]:
    """The value of each domain of each resource in resctrl's "L3:0=fffff;1=3", however it is padded."""
    lines = (line.partition(":") for line in text.replace(" ", "").splitlines())
    return {
        resource: {int(domain): value for domain, value in re.findall(r"(\d+)=([0-9a-fA-Fx]+)", domains)}
        for resource, colon, domains in lines
        if colon
    }


def format_schemata(schemata: Mapping[str, Mapping[int, str]]) -> str:
    settings = {name: [f"{domain}={value}" for domain, value in domains.items()] for name, domains in schemata.items()}
    return "\n".join(f"{name}:{';'.join(parts)}" for name, parts in settings.items())


def restore_schemata(path: str, text: str, only: Sequence[tuple[str, int]] | None = None) -> None:
    """Write back those values of `text` that differ now. `only` limits them to some resources and domains.

    Writing an unchanged value can do harm: under mba_MBps, kernels before late 2024 turn 4294967295 into 4 MB/s.
    """
    file = Path(path)
    if not file.exists():
        return
    present = _values(read(file))
    ours = set(present if only is None else map(tuple, only))
    changes = {key: value for key, value in _values(text).items() if key in ours and present.get(key, value) != value}
    if changes:
        write(file, _text(changes))
    found = _values(read(file))
    if found.keys() != present.keys():
        # A plain file under `sysroot` holds only what was last written to it.
        found = {**present, **changes}
        write(file, text if found == _values(text) else _text(found))
    if not changes.items() <= found.items():
        raise mismatch(file, _text(changes), _text(found))


def _values(text: str) -> dict[tuple[str, int], str]:
    """By resource and domain, without the zeros that pad a mask."""
    schemata = parse_schemata(text).items()
    return {(name, domain): value.lstrip("0") or "0" for name, domains in schemata for domain, value in domains.items()}


def _text(values: Mapping[tuple[str, int], str]) -> str:
    schemata: dict[str, dict[int, str]] = {}
    for (resource, domain), value in values.items():
        schemata.setdefault(resource, {})[domain] = value
    return format_schemata(schemata)
