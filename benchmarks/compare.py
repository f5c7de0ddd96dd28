"""What the manual says of `ct.compare`: python benchmarks/compare.py [PART ...].

The parts are kappa2, coverage, reference, scaling, chapter, sliders and mesh. `picture` draws
docs/compare.png.
"""

import io
import pickle
import sys
import tempfile
import time
import tracemalloc
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from typing import Any

import nbformat
import numpy as np

import cvar_tutorial as ct
from cvar_tutorial.comparison.result import Comparison
from cvar_tutorial.course.examples.cantilever import cantilever
from cvar_tutorial.course.examples.heat_sink import heat_sink
from cvar_tutorial.course.examples.production import best_quantity, production_problem
from cvar_tutorial.course.examples.thermal_block import thermal_block
from cvar_tutorial.course.figures.overview import four_lessons
from cvar_tutorial.course.gradient_variance import gradient_statistics
from cvar_tutorial.course.results.loading import shipped
from cvar_tutorial.course.widgets.explorer import Explorer, explorer_for
from cvar_tutorial.heat.reference import Quadrature, interpolant_for
from cvar_tutorial.plotting import png
from cvar_tutorial.study import ratios
from cvar_tutorial.study.summary import Summary

ROOT = Path(__file__).parent.parent


def kappa2(runs: int = 10) -> None:
    """Against a study with other seeds, and against quadrature. Both use the interpolant.

    The stored study has the runs that `compare` makes with seed 0 and a budget of a million.
    """
    plate = ct.HeatProblem("kappa2")
    problem = interpolant_for(plate)
    comparison = ct.compare(problem, runs=runs, seed=1, progress=False)
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        study = ct.run_study(folder, kappa="kappa2", runs=runs, stand_in=True, progress=False)
    summary = Summary.of(study)
    print("beta | saving: compare | study | V: measured | 10⁶ solves | (11) | quadrature")
    for beta, saving in comparison.saving.items():
        old, new = (summary.where(beta=beta, method=m) for m in ("plain", "importance"))
        high, low = 1 / ratios.interval(new, old, "solves")
        theirs = 1 / ratios.equal_error_ratio(new, old, "solves"), low, high
        best = ct.reference_solution(plate, beta).z
        exact = gradient_statistics(Quadrature(problem), best, beta, comparison.eps[beta])
        row = comparison.rows[beta, "plain"]
        longer = shipped("paper").where(kappa="kappa2", beta=beta, method="plain")
        formula = exact["first_term"] - exact["second_term"]
        variances = row["variance"], longer.late_mean("variance"), row["formula"], formula
        cells = ["{:.2g} ({:.2g} to {:.2g})".format(*each) for each in (saving, theirs)]
        print(beta, *cells, *(f"{variance:.3g}" for variance in variances), sep=" | ")
    print(comparison)


def coverage() -> None:
    """How often the interval of a few runs holds the saving of all the runs together."""
    print("the factory, with one control")
    _coverage(ct.compare(production_problem(), (0.5, 0.95), runs=300, progress=False), 300)
    print("a thermal block, with 49 controls")
    _coverage(ct.compare(thermal_block(6), 0.9, runs=150, budget=4000, progress=False), 150)


def _coverage(comparison: Comparison, total: int) -> None:
    for (beta, entries), runs in product(comparison._summaries.items(), (3, 5, 10)):
        truth, held = comparison.saving[beta][0], []
        for rows in np.arange(total).reshape(-1, runs).tolist():
            new, old = (entries[method].take(rows) for method in ("importance", "plain"))
            _, low, high = ratios.saving(new, old, "solves")
            held.append(low <= truth <= high)
        print(f"beta {beta}, {runs} runs: {sum(held)} of {len(held)} intervals hold {truth:.2g}")


def reference(seeds: int = 40) -> None:
    """The hardest case for the reference: one control, and draws that are not Sobol points."""
    problem, rows = production_problem(), []
    for seed in range(seeds):
        comparison = ct.compare(problem, 0.5, seed=seed, progress=False)
        truth = comparison.error(problem, 0.5, [best_quantity(0.5)])
        least = min(row["error"] for row in comparison.rows.values())
        rows.append((truth > 2 * least / 3, "reference's error" in str(comparison)))
    bad, noted = np.array(rows).T
    print(f"{seeds} seeds: a note on the reference in {noted.sum()}")
    print(f"no note, but a true error above 2/3 of the runs' error, in {(bad & ~noted).sum()}")


def scaling() -> None:
    """The time and memory of more runs. A resumed comparison has its tuning already."""
    problem = thermal_block()
    start = ct.compare(problem, 0.9, runs=1, budget=2000, progress=False)
    for runs in (5, 50):
        before = time.process_time()
        str(ct.compare(problem, runs=runs + 1, resume=start, progress=False))
        seconds = time.process_time() - before
        tracemalloc.start()
        comparison = ct.compare(problem, runs=runs + 1, resume=start, progress=False)
        str(comparison)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        histories = len(pickle.dumps(comparison)) - len(pickle.dumps(start))
        print(f"{runs} more runs: {seconds:.1f} CPU s, peak {peak:,} bytes, {histories:,} stored")


def chapter() -> None:
    """Chapter 15 with three other first cells."""
    book = nbformat.read(ROOT / "notebooks" / "15_four_lessons_on_your_problem.ipynb", 4)
    _, *rest = [cell.source for cell in book.cells if cell.cell_type == "code"]
    for make in (cantilever, heat_sink, production_problem):
        print(f"\n=== {make.__name__}")
        before = time.process_time()
        namespace: dict[str, Any] = {"problem": make()}
        for cell in rest:  # outside a notebook, a picture would be printed as text
            with redirect_stdout(sys.stdout if "print(" in cell else io.StringIO()):
                exec(cell, namespace)
        print(f"{time.process_time() - before:.0f} CPU s")


def sliders() -> None:
    """The time to draw a picture, beside that of chapter 00, in turns."""
    comparison = ct.compare(thermal_block(), runs=5, budget=2000, progress=False)
    explorers: list[Explorer] = [four_lessons, explorer_for(comparison, {})]
    seconds = np.empty((4, 5, 2))
    for beta, eps, i in product(*map(range, seconds.shape)):
        before = time.process_time()
        png(explorers[i](**explorers[i].values_at([beta, eps])))
        seconds[beta, eps, i] = time.process_time() - before
    course, own = 1000 * np.median(seconds, axis=(0, 1))
    print(f"median of 20 pictures: {own:.0f} ms, and chapter 00 {course:.0f} ms")


def mesh() -> None:
    """Chapter 15's problem with more expensive solves."""
    print(ct.compare(thermal_block(32), (0.95, 0.99), budget=5000, progress=False))


def picture() -> None:
    comparison = ct.compare(thermal_block(), beta=(0.9, 0.99), runs=10)
    print(comparison)
    (ROOT / "docs" / "compare.png").write_bytes(png(comparison.plot()))


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (kappa2, coverage, reference, scaling, chapter, sliders, mesh)
    }
    for name in sys.argv[1:] or parts:
        (parts | {"picture": picture})[name]()
