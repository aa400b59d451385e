"""One run, as every reader of logs gives it."""

from dataclasses import dataclass, field

from genprof.arrays import Floats


@dataclass(frozen=True)
class EventCounts:
    """`unusable` says why an event has no counts, and `multiplexed` which had a counter only part-time."""

    place: str
    time: Floats
    counts: dict[str, Floats]
    unusable: dict[str, str] = field(default_factory=dict)
    multiplexed: frozenset[str] = frozenset()
    # The names in `counts` and `unusable` by the events as the tool printed them.
    names: dict[str, str] = field(default_factory=dict)
