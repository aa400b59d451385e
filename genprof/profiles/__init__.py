"""Execution profiles: counts per sampling interval, for one run and for many."""

from genprof.profiles.intervals import DEFAULT_INTERVAL, check_interval, interval_ends
from genprof.profiles.profile import Profile
from genprof.profiles.profile_set import ProfileSet, checked_runs, require_counters

__all__ = [
    "DEFAULT_INTERVAL",
    "Profile",
    "ProfileSet",
    "check_interval",
    "checked_runs",
    "interval_ends",
    "require_counters",
]
