"""Risk-averse optimisation by adaptive importance sampling, after Pieraccini and Vanzan.

The names below are the public interface. Submodules are there to be read, and may change.
"""

from .heat.coefficients import AffineCoefficient
from .heat.problem import HeatProblem, build_rom
from .heat.reference import reference_solution
from .optimize import minimize_cvar, minimize_mean
from .problem import CustomProblem
from .risk import cvar, smooth_plus, smoothed_cvar, value_at_risk
