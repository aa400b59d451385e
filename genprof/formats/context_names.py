"""Benchmarks and contexts as parts of file names, in the way of the paper's authors: `1023_720_2100`."""

import re
from collections.abc import Mapping
from urllib.parse import quote, unquote

from genprof.errors import InputError
from genprof.grid import format_level

MEGABYTES_PER_SHARE = 72
_MAX_WAYS = 64
_MAX_GIGAHERTZ = 100
# The fields of a name that are not in the unit of their axis.
FIELD_AXES = {"mask": "cache", "mbps": "bandwidth", "mhz": "frequency"}


def path_part(name: str) -> str:
    """`name` as one harmless part of a path. `urllib.parse.unquote` gives it back."""
    return re.sub(r'[\x00-\x1f/\\%:*?"<>|]|^[.-]', lambda found: f"%{ord(found[0]):02X}", name)


def authors_name(context: Mapping[str, float]) -> str | None:
    """`<mask>_<MB/s>[_<MHz>]`, or None unless the context is in cache ways, bandwidth shares and perhaps GHz."""
    if set(context) - {"frequency"} != {"cache", "bandwidth"} or min(context.values()) <= 0:
        return None
    ways = float(context["cache"])
    if not ways.is_integer() or ways > _MAX_WAYS or context.get("frequency", 0) > _MAX_GIGAHERTZ:
        return None
    parts = [str((1 << int(ways)) - 1), format_level(context["bandwidth"] * MEGABYTES_PER_SHARE)]
    if "frequency" in context:
        parts.append(format_level(context["frequency"] * 1000))
    return "_".join(parts)


def context_name(context: Mapping[str, float]) -> str:
    """The authors' name where there is one, and otherwise `axis=level,axis=level`."""
    pairs = (f"{quote(axis, safe='')}={format_level(level)}" for axis, level in context.items())
    return authors_name(context) or ",".join(pairs)


def parse_context_name(name: str, place: str) -> dict[str, float] | None:
    """The inverse of `context_name`, or None for any other name."""
    if re.fullmatch(r"\d+(_\d+(\.\d+)?){1,2}", name):
        return context_from_fields(dict(zip(FIELD_AXES, name.split("_"), strict=False)), place)
    pairs = [re.fullmatch(r"([^=]+)=(-?\d+(?:\.\d+)?)", pair) for pair in name.split(",")]
    return {unquote(pair[1]): float(pair[2]) for pair in pairs if pair} if all(pairs) else None


def context_from_fields(fields: Mapping[str, str], place: str) -> dict[str, float]:
    """The context for the numeric fields of a name, with `mask`, `mbps` and `mhz` turned into their axes."""
    return {FIELD_AXES.get(field, field): _level(field, text, place) for field, text in fields.items()}


def _level(field: str, text: str, place: str) -> float:
    if field != "mask":
        return float(text) / {"mbps": MEGABYTES_PER_SHARE, "mhz": 1000}.get(field, 1)
    mask = int(text, 16 if text.lower().startswith("0x") else 10)
    if not re.fullmatch("1+0*", f"{mask:b}"):
        raise InputError(
            f"{place}: {text} is not a cache mask, which is a block of set bits such as 1023. "
            "If it counts ways, import with a pattern that calls it {cache}."
        )
    return float(mask.bit_count())
