"""From the knob tables of a campaign to knobs."""

from __future__ import annotations

from typing import Any

from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.knobs.base import Knob
from workers.agent.knobs.cache import CacheKnob
from workers.agent.knobs.command import CommandKnob
from workers.agent.knobs.frequency import FrequencyKnob
from workers.agent.knobs.mba import MbaKnob
from workers.agent.knobs.memguard import MemGuardKnob
from workers.agent.knobs.regulator import RegulatorKnob
from workers.agent.knobs.resctrl import Resctrl
from workers.agent.lifeline import Lifeline


def make_knobs(
    tables: dict[str, dict[str, Any]], cores: list[int], hardware: Hardware, journal: Journal, lifeline: Lifeline
) -> dict[str, Knob]:
    resctrl = Resctrl(hardware, cores, journal)

    def make(table: dict[str, Any]) -> Knob:
        kind, unit = table["kind"], table["unit"]
        if kind == "resctrl":
            return CacheKnob(resctrl, unit)
        if kind == "mba":
            return MbaKnob(resctrl, unit)
        if kind == "memguard":
            return MemGuardKnob(hardware, cores, journal, unit)
        if kind == "regulator":
            return RegulatorKnob(hardware, cores, journal, table)
        if kind == "cpufreq":
            return FrequencyKnob(hardware, cores, journal, unit)
        return CommandKnob(table, cores, journal, lifeline)

    return {axis: make(table) for axis, table in tables.items()}
