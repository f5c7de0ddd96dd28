"""The variance of the gradient by quadrature, tabulated over the course's slider positions."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from ...checks import Array
from ...heat.reference import Quadrature, interpolant_for, reference_solution
from ...study.plan import KAPPAS
from ...study.runner import heat_problem
from ...study.store import write_archive
from ..gradient_variance import gradient_statistics
from .loading import RESULTS

LEVELS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.925, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999)
WIDTHS = (1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
PLACES = ("z = 0", "optimum")


def table_entry(kappa: str, place: str, beta: float, eps: float) -> dict[str, float | Array]:
    """At the optimum the gradient vanishes, so `signal` is its norm at 0.99 times it."""
    problem = heat_problem(kappa)
    rule = Quadrature(interpolant_for(problem))
    z = problem.z0 if place == "z = 0" else reference_solution(problem, beta, eps=eps).z
    signal = problem.norm(rule.cvar(0.99 * z, beta, eps)[1])
    return dict(gradient_statistics(rule, z, beta, eps), z=z, signal=signal)


def write_table(path: Path) -> None:
    axes = KAPPAS, PLACES, LEVELS, WIDTHS
    entries = [table_entry(*settings) for settings in product(*axes)]
    columns = {name: np.array([entry[name] for entry in entries]) for name in entries[0]}
    shape = tuple(map(len, axes))
    tables = {name: column.reshape(shape + column.shape[1:]) for name, column in columns.items()}
    write_archive(path, **tables)


@cache
def tabulated(kappa: str, place: str, eps: float) -> dict[str, Array]:
    """The shipped `table_entry` values, with one row for each of LEVELS."""
    with np.load(RESULTS / "variances.npz") as table:
        index = KAPPAS.index(kappa), PLACES.index(place), slice(None), WIDTHS.index(eps)
        return {name: table[name][index] for name in table}
