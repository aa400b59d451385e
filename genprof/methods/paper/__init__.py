"""The method of the paper: a bridge through snapshots in wall time."""

from genprof.methods.paper.model import PaperModel

__all__ = ["PaperModel"]
