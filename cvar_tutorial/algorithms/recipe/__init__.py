"""Our recipe for the settings of the paper's algorithms. It is not in the paper.

`loop.py` runs `iterate` in short rounds, and chooses the settings between them. `hessian.py`
measures the tail's mean Hessian, `curvature.py` keeps it up to date, and `preconditioner.py` makes
an inner product of it. `watch.py` ends the run, by the tests of `stopping.py` and `assumptions.py`.
"""

from .tuning import Tuning, tune

__all__ = ["Tuning", "tune"]
