"""Risk-averse optimisation by adaptive importance sampling, after Pieraccini and Vanzan.

The names below are the public interface. Submodules are there to be read, and may change.
"""

from . import released  # noqa: F401  (first, so that it sees every later import)
from .algorithms.minimize import minimize_cvar, minimize_mean
from .comparison.driver import compare
from .heat.coefficients import AffineCoefficient
from .heat.problem import HeatProblem
from .heat.reference import reference_solution
from .pde.problem import AffineProblem, build_rom
from .problems.custom import CustomProblem
from .problems.gradient_check import check_gradient
from .risk import cvar, smooth_plus, smoothed_cvar, value_at_risk
from .solver import evaluate, solve
from .study.command import run_study
from .study.store import load_study
from .study.versions import RELEASE

__version__ = RELEASE

__all__ = [
    "AffineCoefficient",
    "AffineProblem",
    "CustomProblem",
    "HeatProblem",
    "build_rom",
    "check_gradient",
    "compare",
    "cvar",
    "evaluate",
    "load_study",
    "minimize_cvar",
    "minimize_mean",
    "reference_solution",
    "run_study",
    "smooth_plus",
    "smoothed_cvar",
    "solve",
    "value_at_risk",
]
