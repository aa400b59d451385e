"""One line of `perf stat -I`, in its text, `-x` or JSON form and in any locale.

The layouts are those of tools/perf/util/stat-display.c in Linux 6.12, and older ones that lack a field. perf quotes
nothing, and a thread or a cgroup may be called anything, so fields go by their shape.
"""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

NOT_COUNTED = "<not counted>"
NOT_SUPPORTED = "<not supported>"
# perf prints the time itself, so it has a point and nine decimals in every locale. Other tools may shorten it.
STAMP = r"\d{1,9}\.\d{9}"

_POINT = "[.,\u066b]"
# U+FFFD is what a no-break space in a legacy code page decodes to.
_GROUPED = "\\d+(?:[.,'\u2019\u066b\u066c\u00a0\u2009\u202f\ufffd]\\d+| \\d{3}(?!\\d))*"
_NO_DIGIT = re.compile(r"\D")
_ABSENT = f"{NOT_COUNTED}|{NOT_SUPPORTED}"
_CPU = r"CPU\d+|S\d+-D\d+-C\d+-T\d+"
_CPUS = r"[SN]\d+(?:-[A-Z]+\d+)*"
# A name and an id. Kernel threads have the longest names.
_THREAD = r".{0,64}-\d+"
_THREAD_ID = re.compile(r"-\d")
_GAP = "[ \t]+"
_START = re.compile(rf"^\s*(\d{{1,9}}\.\d+)(?![\d.])|\s\s({STAMP})(?!\d)|({STAMP})(?=[,;|\t])")
_TEXT_COUNT = (
    rf"(?P<count>{_GROUPED}|{_ABSENT})(?: [^\s\d#]\S* +(?=[^\s#(\[])|\s+)"
    r"(?P<event>(?=\d*[A-Za-z_])[^\s#]+)(?: (?P<box>\[[A-Za-z]\S*\]))?(?P<tail>.*)"
)
_TEXT_OF_THREAD = re.compile(rf" ++(?P<thread>{_THREAD}){_GAP}{_TEXT_COUNT}")
_TEXT = re.compile(rf"\s+(?:(?P<part>{_CPU})\s+|(?P<cpus>{_CPUS})(?:{_GAP}\d+)?{_GAP})?{_TEXT_COUNT}")
_TEXT_PERCENT = re.compile(rf"[(\[] *(\d+{_POINT}\d\d)%[)\]]\s*$")
_TEXT_AFTER_CGROUP = re.compile(rf"(?:^|\s)#(?:\s.*)?$|\( *\+- *\d+{_POINT}\d\d% *\)\s*$")
_TEXT_METRIC = re.compile(
    rf"\s++(?:(?:{_CPU}|{_CPUS}(?:{_GAP}\d+)?|{_THREAD}){_GAP})?(?:[A-Za-z][\w;]*(?: \(\w+\))?\s+)?#\s"
)
_JSON_COUNT = re.compile(r'"counter-value"\s*:')
_JSON_METRIC = re.compile(r'"metric(?:-value|group)"\s*:.*\}\s*$')
_JSON_NAME = re.compile(
    r'"(thread|cgroup)"\s*:\s*"(.*?)"(?=\s*(?:,\s*"(?:counter-value|variance|event|event-runtime)"\s*:|\}\s*$))'
)
_JSON_FIELD = re.compile(rf'"([\w-]+)"\s*:\s*(?:"([^"]*)"|(\d+(?:{_POINT}\d+)?(?:[eE][-+]?\d+)?))')
_JSON_PARTS = ("core", "cache", "cluster", "die", "socket", "node", "thread")
_METRIC_INDENT = " " * 48 + "#"
_CELL_QUOTE = re.compile(r'(?<![^,;|\s])"+|"+(?![^,;|\s])')
# The time, the rest of the line, and whether to take it for a thread's row.
_Readings = list[tuple[float, str, bool]]
# Stands in for a separator of several characters.
_ONE_SEPARATOR = "\x1f"


class Row(NamedTuple):
    """`part` is the CPU, socket or thread of a row, if any. `percent` is the share of the time it had a counter."""

    time: float
    part: str
    event: str
    reading: float | str
    percent: float | None
    per_thread: bool
    cgroup: str = ""
    # The uncore unit, where perf lists an event once for each.
    box: str = ""

    @property
    def key(self) -> tuple[str, str]:
        """Tells the rows of an interval apart, within a cgroup."""
        return self.event, self.part + self.box


def parse_row(line: str) -> Row | None:
    """The count on this line, or None. Output of the program may stand before it."""
    if _JSON_COUNT.search(line):
        return _json_row(line)
    if line.startswith('{"interval"'):
        return None
    # A spreadsheet may have put cells in quotes.
    raw = _after_time(line)
    unquoted = _after_time(_CELL_QUOTE.sub("", line)) if '"' in line else raw
    if unquoted is None:
        return None
    readings = [(*unquoted, False)]
    if _THREAD_ID.search(line):
        # Threads come first, since a thread's name can look like the start of any other row.
        readings = [(*each, True) for each in dict.fromkeys((raw, unquoted)) if each] + readings
    return _separated_row(readings, whole=True) or (
        None if _is_surely_metric(unquoted[1]) else _text_row(readings) or _separated_row(readings, whole=False)
    )


def is_metric(line: str) -> bool:
    """Whether perf wrote this line, which has no count, for a derived figure that did not fit beside one."""
    if line.lstrip().startswith("{"):
        return bool(_JSON_METRIC.search(line)) and not _JSON_COUNT.search(line)
    _, rest = _after_time(_CELL_QUOTE.sub("", line)) or (0, "")
    return _is_surely_metric(rest) or bool(_TEXT_METRIC.match(rest))


def _is_surely_metric(rest: str) -> bool:
    return _METRIC_INDENT in rest or any(
        each[0] != " " and _metric(each[0]).match(each) for each in _with_one_separator(rest)
    )


def _after_time(line: str) -> tuple[float, str] | None:
    start = _START.search(line)
    return (float(start[1] or start[2] or start[3]), line[start.end() :]) if start else None


def _separated_row(readings: _Readings, whole: bool) -> Row | None:
    """A `whole` row has the running time, which old versions leave out."""
    for time, rest, per_thread in readings:
        for fields in _with_one_separator(rest):
            if found := _separated(fields[0], per_thread, whole).match(fields):
                percent = _decimal(found["percent"]) if whole else None
                return _row(time, found, found["count"], percent, found["cgroup"] or "")
    return None


def _text_row(readings: _Readings) -> Row | None:
    for time, rest, per_thread in readings:
        if found := (_TEXT_OF_THREAD if per_thread else _TEXT).match(rest):
            share = _TEXT_PERCENT.search(tail := found["tail"].strip())
            cgroup = tail and _TEXT_AFTER_CGROUP.sub("", tail[: share.start()] if share else tail).strip()
            return _row(time, found, _ungrouped(found["count"]), _decimal(share[1]) if share else None, cgroup)
    return None


def _with_one_separator(rest: str) -> Iterator[str]:
    """What follows the time, as it is and with each longer separator that it may start with replaced."""
    if rest:
        yield rest
    for separator in _longer_separators(rest[:3]):
        yield rest.replace(separator, _ONE_SEPARATOR)


@lru_cache(maxsize=1000)
def _longer_separators(start: str) -> list[str]:
    return [each for each in (start[:2], start) if re.fullmatch(r"\W+", each) and each.strip()]


def _row(time: float, found: re.Match[str], count: str, percent: float | None, cgroup: str) -> Row:
    fields = found.groupdict()
    part = fields.get("part") or fields.get("cpus") or fields.get("thread") or ""
    reading = count if count[0] == "<" else _decimal(count)
    return Row(time, part, found["event"], reading, percent, "thread" in fields, cgroup, found["box"] or "")


@cache
def _separated(separator: str, per_thread: bool, whole: bool) -> re.Pattern[str]:
    """The `-x` form. Decimals, event names, threads and cgroups may all hold the separator."""
    sep = re.escape(separator)
    word = f"[^\\d{sep}][^{sep}]*"
    number = rf"\d+(?:{_POINT}\d+)?"
    event = rf"(?=\d*[A-Za-z_])(?:[\w.-]+/[^/\s]*/[A-Za-z]*|[^{sep}\s]+(?::[A-Za-z_]\w*)*)"
    part = rf"(?:(?P<part>{_CPU}){sep}|(?P<cpus>{_CPUS}){sep}(?:\d+{sep})?)?"
    part = rf"(?P<thread>{_THREAD}){sep}" if per_thread else part
    percent = rf"(?P<percent>(?:100|[1-9]?\d){_POINT}\d\d)"
    tail = rf"(?:{sep}(?!{number}%{sep})(?P<cgroup>.*?))??(?:{sep}{number}%)?{sep}\d+{sep}{percent}"
    # With spaces between the fields, only the running time tells this form from text.
    tail = tail if whole else "(?!)(?P<cgroup>)" if separator == " " else rf"(?:{sep}(?P<cgroup>{word}))?"
    # perf prints no three decimals: 1,007 without a unit is a spreadsheet's thousand, and must not pass for 1.007.
    grouped = rf"[1-9]\d{{0,2}}{_POINT}\d{{3}}{sep}{sep}"
    return re.compile(
        rf"{sep}{part}(?!{grouped})(?P<count>{number}|{_ABSENT}){sep}(?:(?:{word})?{sep})?"
        rf"(?P<event>{event})(?: (?P<box>\[\S+\]))?{tail}(?:{sep}|\s*$)"
    )


@cache
def _metric(separator: str) -> re.Pattern[str]:
    """The count, the unit and the event are all empty."""
    sep = re.escape(separator)
    return re.compile(rf"{sep}(?:(?:{_CPU}|{_CPUS}(?:{sep}\d+)?|{_THREAD}){sep})?{sep}{{3,}}.*[^{sep}\s]")


def _json_row(line: str) -> Row | None:
    # perf escapes no name, and a decimal comma makes its JSON invalid, so a JSON parser would not do.
    names = dict(_JSON_NAME.findall(line))
    others = _JSON_FIELD.findall(_JSON_NAME.sub("", line) if names else line)
    fields = {key: text or number for key, text, number in others} | names
    count, percent = fields.get("counter-value", ""), fields.get("pcnt-running")
    parts = [f"CPU{fields['cpu']}"] if "cpu" in fields else [fields[key] for key in _JSON_PARTS if key in fields]
    try:
        return Row(
            _decimal(fields.get("interval") or fields["timestamp"]),
            " ".join(parts),
            fields["event"].partition(" [")[0],
            count if count in (NOT_COUNTED, NOT_SUPPORTED) else _decimal(count),
            _decimal(percent) if percent else None,
            "thread" in fields,
            fields.get("cgroup", ""),
            fields["event"].partition(" ")[2],
        )
    except (KeyError, ValueError):
        return None


def _decimal(text: str) -> float:
    return float(text.replace(",", ".").replace("\u066b", "."))


def _ungrouped(count: str) -> str:
    """perf prints no decimals, two or six, and a last group has three digits or four: 1.234 is never ambiguous."""
    if count.isdigit() or count[0] == "<":
        return count
    *groups, last = _NO_DIGIT.split(count)
    is_decimal = len(last) not in (3, 4) and count[-len(last) - 1] in ".,\u066b"
    return "".join(groups) + ("." if is_decimal else "") + last
