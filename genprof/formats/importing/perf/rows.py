"""One line of `perf stat -I`, in its text, `-x` or JSON form and in any locale."""

import re
from functools import cache
from typing import NamedTuple

NOT_COUNTED = "<not counted>"
NOT_SUPPORTED = "<not supported>"
# perf prints the time itself, so it has a point and nine decimals in every locale. Other tools may shorten it.
STAMP = r"\d{1,9}\.\d{9}"

_POINT = "[.,\u066b]"
# U+FFFD is what a no-break space in a legacy code page decodes to.
_GROUPED = "\\d+(?:[.,'\u2019\u066b\u066c\u00a0\u2009\u202f\ufffd]\\d+| \\d{3}(?!\\d))*"
_ABSENT = f"{NOT_COUNTED}|{NOT_SUPPORTED}"
_CPU = r"CPU\d+|S\d+-D\d+-C\d+-T\d+"
_CPUS = r"[SN]\d+(?:-[A-Z]+\d+)*"
_START = re.compile(rf"^\s*(\d{{1,9}}\.\d+)(?![\d.])|\s\s({STAMP})(?!\d)|({STAMP})(?=[,;|\t])")
_TEXT = re.compile(
    rf"\s+(?:(?P<part>{_CPU})\s+|(?P<cpus>{_CPUS})\s+\d+\s+|(?P<thread>[^\s#].{{0,30}}?-\d+)\s+)??"
    rf"(?P<count>{_GROUPED}|{_ABSENT})(?: [^\s\d#]\S* +(?=[^\s#(\[])|\s+)"
    r"(?P<event>(?=\d*[A-Za-z_])[^\s#]+)(?: (?P<box>\[[A-Za-z]\S*\]))?"
)
_TEXT_PERCENT = re.compile(rf"[(\[] *(\d+{_POINT}\d\d)%[)\]]\s*$")
_JSON_FIELD = re.compile(rf'"([\w-]+)"\s*:\s*(?:"([^"]*)"|(\d+(?:{_POINT}\d+)?(?:[eE][-+]?\d+)?))')
_JSON_PARTS = ("cpu", "core", "cache", "cluster", "die", "socket", "node", "thread", "cgroup")


class Row(NamedTuple):
    """`part` is the CPU, socket or thread of a row, if any. `percent` is the share of the time it had a counter."""

    time: float
    part: str
    event: str
    reading: float | str
    percent: float | None
    per_thread: bool


def parse_row(line: str) -> Row | None:
    """The count on this line, or None. Output of the program may stand before it."""
    if '"counter-value"' in line:
        return _json_row(line)
    start = _START.search(line := line.replace('"', ""))
    if start is None:
        return None
    time, rest = float(start[1] or start[2] or start[3]), line[start.end() :]
    if rest[:2] in (", ", "; "):
        rest = rest.replace(rest[:2], rest[0])
    if rest and (found := _separated(rest[0]).match(rest)):
        percent = _decimal(found["percent"]) if found["percent"] else None
        return _row(time, found, found["count"], percent)
    if found := _TEXT.match(rest):
        share = _TEXT_PERCENT.search(rest[-30:]) if "%" in rest else None
        return _row(time, found, _ungrouped(found["count"]), _decimal(share[1]) if share else None)
    return None


def _row(time: float, found: re.Match[str], count: str, percent: float | None) -> Row:
    part = (found["part"] or found["cpus"] or found["thread"] or "") + (found["box"] or "")
    return Row(
        time, part, found["event"], count if count[0] == "<" else _decimal(count), percent, bool(found["thread"])
    )


@cache
def _separated(separator: str) -> re.Pattern[str]:
    """The `-x` form. Nothing is quoted, so decimals and event names may hold the separator: fields go by shape."""
    sep = re.escape(separator)
    cell = f"[^{sep}]"
    number = rf"\d+(?:{_POINT}\d+)?"
    event = rf"(?=\d*[A-Za-z_])(?:[\w.-]+/[^/\s]*/[A-Za-z]*|[^{sep}\s]+(?::[A-Za-z_]\w*)*)"
    cgroup = rf"(?:{sep}(?:[^\d{sep}]{cell}*)?)?"
    # With spaces between the fields, only the running time tells this form from text.
    optional = "" if separator == " " else "?"
    return re.compile(
        rf"{sep}(?:(?P<part>{_CPU}){sep}|(?P<cpus>{_CPUS}){sep}\d+{sep}|(?P<thread>\S{cell}*-\d+){sep})?"
        rf"(?P<count>{number}|{_ABSENT}){sep}(?:(?:[^\d{sep}]{cell}*)?{sep})?"
        rf"(?P<event>{event})(?: (?P<box>\[\S+\]))?"
        rf"(?:{cgroup}(?:{sep}{number}%)?{sep}\d+{sep}(?P<percent>\d+{_POINT}\d\d)){optional}(?:{sep}|\s*$)"
    )


def _json_row(line: str) -> Row | None:
    # A decimal comma makes perf's JSON invalid, so a JSON parser would not do.
    fields = {key: text or number for key, text, number in _JSON_FIELD.findall(line)}
    count, percent = fields.get("counter-value", ""), fields.get("pcnt-running")
    try:
        return Row(
            _decimal(fields.get("interval") or fields["timestamp"]),
            " ".join(fields[key] for key in _JSON_PARTS if key in fields),
            fields["event"],
            count if count in (NOT_COUNTED, NOT_SUPPORTED) else _decimal(count),
            _decimal(percent) if percent else None,
            "thread" in fields,
        )
    except (KeyError, ValueError):
        return None


def _decimal(text: str) -> float:
    return float(text.replace(",", ".").replace("\u066b", "."))


def _ungrouped(count: str) -> str:
    """perf prints no decimals, two or six, and a last group has three digits or four: 1.234 is never ambiguous."""
    if count.isdigit() or count[0] == "<":
        return count
    *groups, last = re.split(r"\D", count)
    is_decimal = len(last) not in (3, 4) and count[-len(last) - 1] in ".,\u066b"
    return "".join(groups) + ("." if is_decimal else "") + last
