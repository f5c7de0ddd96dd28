"""`solve` finds the least CVaR with nothing to tune, and `evaluate` measures one control.

The method is retrospective approximation with a working set (chapter 12). Begin with `driver`.
docs/solver.md lists the other files in reading order.
"""

from .driver import solve
from .evaluation import evaluate

__all__ = ["evaluate", "solve"]
