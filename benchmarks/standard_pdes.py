"""AffineProblem on test problems from SOUPy and ROL. CPU seconds, with one BLAS thread.

python benchmarks/standard_pdes.py optima     ct.solve on all five, and SOUPy's sampling error
python benchmarks/standard_pdes.py accepted   the share of draws that Algorithm 2 accepts
python benchmarks/standard_pdes.py meshes     ct.solve on the transport problem, screened and not
python benchmarks/standard_pdes.py sizes      time and memory with thousands of terms and inputs
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cvar_tutorial as ct
from cvar_tutorial.course.examples.transport import transport

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "pde"))
import standard_problems as standard  # noqa: E402

MESHES = 64, 48, 32


def optima() -> None:
    print("| problem | β | reference | `ct.solve` | 95% interval | solves | status |")
    for name, case in standard.STANDARD.items():
        result = ct.solve(case.make(), case.beta, tol=1e-2)
        low, high = result.interval
        print(
            f"| {name} | {case.beta} | {case.optimum:g} | {result.objective:.5g} | "
            f"{low:.5g} to {high:.5g} | {result.history.solves[-1]:,} | {result.status} |",
            flush=True,
        )
    found = standard.soupy_optima(repeats=30)
    print(f"SOUPy's problem on 200 draws: {found.mean():.6f} ± {found.std(ddof=1):.6f}")


def accepted() -> None:
    print("| problem | basis size | w / (1 - β), dual-corrected | uncorrected |")
    for name, case in standard.LINEAR.items():
        problem = case.make()
        z = ct.solve(problem, case.beta, tol=1e-2, callback=standard.has_500_draws).z
        rows = np.array([standard.accepted_shares(problem, case.beta, z, s) for s in range(3)])
        ranges = [f"{column.min():.3g} to {column.max():.3g}" for column in rows.T]
        print(f"| {name} | {' | '.join(ranges)} |", flush=True)


def meshes(cell_counts: tuple[int, ...] = MESHES) -> None:
    """The screened run uses the package's own rule wherever that screens at all."""
    print("| cells | solves without, with | share | seconds without, with | share | it screens |")
    for cells in cell_counts:
        problem = transport(cells)
        own_rule = problem.screening_pays
        pays = own_rule(8192)
        solves, seconds, objectives = [], [], []
        for rule in (lambda draws: False, own_rule if pays else lambda draws: draws >= 2048):
            problem.screening_pays = rule  # type: ignore[method-assign]
            start = time.process_time()
            result = ct.solve(problem, 0.9)
            seconds.append(time.process_time() - start)
            solves.append(result.history.solves[-1])
            objectives.append(result.objective)
        print(
            f"| {cells} × {cells} | {solves[0]:,} | {solves[1]:,} | {solves[1] / solves[0]:.2f} | "
            f"{seconds[0]:.0f} | {seconds[1]:.0f} | {seconds[1] / seconds[0]:.2f} | "
            f"{'yes' if pays else 'no'} |  objectives {objectives[0]:.4f}, {objectives[1]:.4f}",
            flush=True,
        )


def sizes() -> None:
    print("| terms and inputs | construction | its peak memory | Algorithm 2, 200 solves |")
    for count in (800, 3000):
        arguments = standard.rod_arguments(count, inputs=count)
        start = time.process_time()
        problem = ct.AffineProblem(**arguments)
        built = time.process_time()
        ct.minimize_cvar(problem, 0.9, step=1, budget=200)
        finished = time.process_time()
        tracemalloc.start()
        ct.AffineProblem(**arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = f"{count:,} | {built - start:.2f} s | {peak / 1e6:.0f} MB | {finished - built:.1f} s"
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    parts = {"optima": optima, "accepted": accepted, "meshes": meshes, "sizes": sizes}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.filterwarnings("ignore", "Screening will save solves")
    with threadpool_limits(1):
        for name, part in parts.items():
            if name in (sys.argv[1:] or parts):
                part()
