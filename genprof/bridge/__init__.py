"""The multi-marginal Schrödinger bridge through a sequence of point clouds (Algorithm 2 of the paper)."""

from genprof.bridge.coupling import Coupling, draw_successors
from genprof.bridge.path import Bridge, solve_bridge

__all__ = ["Bridge", "Coupling", "draw_successors", "solve_bridge"]
