"""`ct.solve` on the reduced-order model, against `reduced=False`. CPU seconds; Linux or macOS.

    python benchmarks/reduced.py [PART OF A NAME ...]

Each problem gets a fresh process, and one run of each method at the default tolerance. Both
controls are then measured on one independent sample, whose tail is solved in full.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import skfem
from scipy import stats
from skfem.models import laplace, mass
from solver_runs import cache_for, print_header, print_row, solver_sources

import cvar_tutorial as ct
from cvar_tutorial.course.examples.cantilever import cantilever
from cvar_tutorial.course.examples.heat_sink import heat_sink
from cvar_tutorial.course.examples.thermal_block import thermal_block

from standard_problems import LINEAR  # isort: skip (needs solver_runs)


def cube(cells: int) -> ct.AffineProblem:
    """Four lognormal materials, cold walls, a uniform source, and a cooler in each eighth."""
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    basis = skfem.Basis(mesh, skfem.ElementTetP1())
    x, y, _ = mesh.p[:, mesh.t].mean(axis=1)
    zones = [np.flatnonzero(2 * (x > 0.5) + (y > 0.5) == zone) for zone in range(4)]
    overlap = mass.assemble(basis)
    places = 0.25 + 0.5 * np.array(list(np.ndindex(2, 2, 2)))
    coolers = np.exp(-np.sum((mesh.p.T[:, None] - places) ** 2, axis=2) / 0.04)
    return ct.AffineProblem(
        terms=[laplace.assemble(basis.with_elements(zone)) for zone in zones],
        coefficients=np.exp,
        sample=[stats.norm(0, 0.3)] * 4,
        fixed=(mesh.boundary_nodes(), 0),
        load=overlap @ np.ones(basis.N),
        control=-overlap @ coolers,
        observation=overlap,
        nu=1e-5,
    )


PROBLEMS: dict[str, tuple[Any, float]] = {
    "κ₁": (partial(ct.HeatProblem, "kappa1"), 0.95),
    "κ₂": (partial(ct.HeatProblem, "kappa2"), 0.99),
    "patchwork": (partial(ct.HeatProblem, "patchwork"), 0.95),
    "thermal block": (thermal_block, 0.95),
    "cantilever": (cantilever, 0.95),
    **{name: (case.make, case.beta) for name, case in LINEAR.items()},
    "κ₂, finer": (partial(ct.HeatProblem, "kappa2", cells=48), 0.95),
    "thermal block, finer": (partial(thermal_block, 56), 0.95),
    "heat sink": (partial(heat_sink, 5), 0.95),
    "heat sink, finer": (partial(heat_sink, 15), 0.95),
    "cube, in 3-D": (partial(cube, 23), 0.95),
}


def timed(problem: ct.AffineProblem, beta: float, reduced: bool | None) -> tuple[Any, float]:
    start = time.process_time()
    result = ct.solve(problem, beta, reduced=reduced)
    assert result.converged
    return result, time.process_time() - start


@cache_for(*solver_sources()).cache
def row(name: str) -> list[str]:
    warnings.filterwarnings("ignore", "Screening will save solves")
    make, beta = PROBLEMS[name]
    problem = make()
    default = timed(problem, beta, None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    chooses_rom = "reduced model" in str(default[0])
    other = timed(problem, beta, not chooses_rom)
    (ours, our_time), (full, full_time) = (default, other) if chooses_rom else (other, default)

    at_ours, at_full = (ct.evaluate(problem, r.z, beta, tol=1, reduced=False) for r in (ours, full))
    assert at_ours.sample_size == at_full.sample_size
    assert at_ours.interval[0] < ours.interval[1] and ours.interval[0] < at_ours.interval[1]
    ending = next(word for word in ("proved", "(estimated)", "full solves") if word in str(ours))
    return [
        f"{name}, β = {beta}",
        f"{len(problem.model.solver.order):,}",
        f"{ours.objective:.5g}" + (f" ({LINEAR[name].optimum:g})" if name in LINEAR else ""),
        f"{ours.solves:,}; {full.solves:,}",
        f"{our_time:.1f}; {full_time:.1f}",
        f"{our_time / full_time:.2f}" + ", the default" * chooses_rom,
        {"full solves": "basis full"}.get(ending, ending.strip("()")),
        f"{at_ours.objective / at_full.objective - 1:.0e}",
        f"{megabytes:.0f}",
    ]


def in_a_worker(name: str) -> list[str]:
    return row(name)


if __name__ == "__main__":
    titles = [
        "problem",
        "unknowns",
        "CVaR (reference)",
        "solves: ROM; full",
        "seconds: ROM; full",
        "ratio",
    ]
    print_header(*titles, "the ROM's error", "excess", "the default's peak, MB")
    names = [name for name in PROBLEMS if any(part in name for part in sys.argv[1:] or [""])]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh_process:
        for cells in fresh_process.map(in_a_worker, names):
            print_row(cells)
