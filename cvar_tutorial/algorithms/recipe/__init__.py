"""Our recipe for the settings of the paper's algorithms. It is not in the paper.

`loop.py` runs `iterate` in short rounds, and chooses the settings between them. It uses
`hessian.py` to measure the curvature, `preconditioner.py` to make an inner product of it,
`stopping.py` to estimate the gap, and `assumptions.py` to test that all this applies.
"""

from .tuning import Tuning, tune

__all__ = ["Tuning", "tune"]
