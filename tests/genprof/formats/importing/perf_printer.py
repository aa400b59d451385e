"""Logs as perf prints them, for every aggregation mode and form, with the counts that went in."""

import json
from dataclasses import dataclass

import numpy as np

PARTS = {
    "global": [None],
    "cpu": ["CPU0", "CPU11"],
    "core": ["S0-D0-C0", "S0-D0-C1"],
    "cache": ["S0-D0-L3-ID0", "S1-D0-L3-ID1"],
    "cluster": ["S0-D0-CLS0", "S0-D0-CLS8"],
    "die": ["S0-D0", "S0-D1"],
    "socket": ["S0", "S1"],
    "node": ["N0", "N1"],
}
THREADS = [
    *(
        "main",
        "io,pool",
        "a;b|c",
        "Web Content",
        "",
        " x",
        "#worker",
        "CPU0",
        "S0,2",
        "5,,cycles",
        "a-1 5 b",
        "a-1,5,,b",
    ),
    *('say "hi"', "back\\slash", "tab\there", "1.000000001", "{json}", "12345", "(50.00%)", "two\nlines", "é工", "x:y"),
    *("<not counted>", "a seconds b", "kworker/u8:1-events_unbound", '", "unit" : "'),
]
CGROUPS = ["bench", "/", "user.slice/user-1000", "123", "my group", "a,b", "x;y", "c#1", 'q"uote', "2nd-1"]
# The marks for thousands and for decimals.
LOCALES = [("", "."), (",", "."), (".", ","), ("\u202f", ","), ("\u2019", ".")]
EVENTS = [("instructions", ""), ("task-clock", "msec"), ("cpu/event=0x2e,umask=0x41/", "")]


@dataclass
class Log:
    text: str
    # By cgroup and part: (intervals, events).
    counts: dict


def random_log(rng, mode, form):
    grouping, point = rng.choice(LOCALES)
    names = rng.sample(THREADS, 4)
    parts = [f"{name}-{100 + n}" for n, name in enumerate(names)] if mode == "thread" else PARTS[mode]
    cgroups = rng.sample(CGROUPS, 2) if mode != "thread" and rng.random() < 0.5 else [None]
    printer = _Printer(mode, form, grouping, point)
    counts = {(cgroup, part): np.zeros((3, len(EVENTS))) for cgroup in cgroups for part in parts}
    lines = ["# started on Sun Jan  7 10:00:00 2024", ""]
    for step in range(3):
        stamp = (step + 1) * 0.010000123
        for (cgroup, part), table in counts.items():
            for column, (event, unit) in enumerate(EVENTS):
                table[step, column] = value = rng.randrange(1, 10 ** rng.randint(1, 10)) / (100 if unit else 1)
                lines.append(printer.row(stamp, part, value, unit, event, cgroup, rng.choice([100, 100, 49.9])))
                if rng.random() < 0.2:
                    lines.append(printer.metric(stamp, part))
    return Log("\n".join(lines) + "\n", counts)


class _Printer:
    """`form` is "text", "json" or a separator."""

    def __init__(self, mode, form, grouping, point):
        self._mode, self._form, self._grouping, self._point = mode, form, grouping, point

    def _number(self, value, decimals, grouped=False):
        return f"{value:,.{decimals}f}".translate({44: self._grouping if grouped else "", 46: self._point})

    def _start(self, stamp, part):
        counted = self._mode not in ("global", "cpu", "thread")
        if self._form == "json":
            name = (
                ""
                if part is None
                else f'"{self._mode}" : "{part.removeprefix("CPU") if self._mode == "cpu" else part}", '
            )
            return f'{{"interval" : {stamp:.9f}, {name}' + '"aggregate-number" : 2, ' * counted
        if self._form != "text":
            return self._form.join([f"{stamp:16.9f}", *([] if part is None else [part]), *["2"] * counted, ""])
        if self._mode == "thread":
            name, number = part.rsplit("-", 1)
            return f"{stamp:16.9f} {name:>16}-{number:<7} "
        return f"{stamp:16.9f} " + ("" if part is None else f"{part:<6} ") + "   2 " * counted

    def row(self, stamp, part, value, unit, event, cgroup, percent):
        start, share, decimals = self._start(stamp, part), self._number(percent, 2), 2 if unit else 0
        if self._form == "json":
            fields = {"counter-value": self._number(value, 6), "unit": unit, "event": event}
            named = "" if cgroup is None else f'"cgroup" : "{cgroup}", '
            known = json.dumps(fields, separators=(", ", " : "))[1:-1]
            return f'{start}{known}, {named}"event-runtime" : 9900000, "pcnt-running" : {share}, "metric-unit" : ""}}'
        if self._form != "text":
            named = [] if cgroup is None else [cgroup]
            cells = [self._number(value, decimals), unit, event, *named, "9900000", share, "45", "K/sec"]
            return start + self._form.join(cells)
        named = "" if cgroup is None else f" {cgroup:<16}"
        row = f"{start}{self._number(value, decimals, True):>18} {unit:<4} {event:<32}{named}"
        return f"{row} # {self._number(1.25, 3):>8} insn per cycle   " + (f"  ({share}%)" if percent < 100 else "")

    def metric(self, stamp, part):
        start = self._start(stamp, part)
        if self._form == "json":
            return f'{start}"metric-value" : "0.5", "metric-unit" : "stalled cycles per insn"}}'
        if self._form != "text":
            return start + self._form.join(["", "", "", "", "0", "stalled cycles per insn"])
        return f"{start}{'':49} #     0.50  stalled cycles per insn"
