"""The default method: profiles indexed by progress instead of wall time."""

from genprof.methods.progress.model import ProgressModel

__all__ = ["ProgressModel"]
