"""How the cost of an AffineProblem depends on its mesh. CPU seconds.

python benchmarks/meshes.py factor      the two factorisations, and which one is chosen
python benchmarks/meshes.py crossover   when the reduced-order model pays with ten parameters
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass
from skfem.models.elasticity import linear_elasticity
from threadpoolctl import threadpool_limits

import cvar_tutorial as ct
from cvar_tutorial.course.examples.heat_sink import sink_mesh
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.pde.factor import Factoriser
from cvar_tutorial.pde.terms import Terms
from cvar_tutorial.study.store import write_archive


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def matrices() -> dict[str, Any]:
    def ticks(cells: int) -> Any:
        return np.linspace(0, 1, cells + 1)

    meshes = {f"square, {n}²": skfem.MeshTri.init_tensor(*[ticks(n)] * 2) for n in (32, 100, 316)}
    meshes |= {f"heat sink, fineness {n}": sink_mesh(n) for n in (5, 15)}
    meshes |= {f"cube, {n}³": skfem.MeshTet.init_tensor(*[ticks(n)] * 3) for n in (10, 21)}
    meshes["disc"] = skfem.MeshTri.init_circle(7)
    bases = {name: skfem.Basis(mesh, mesh.elem()) for name, mesh in meshes.items()}
    found = {name: laplace.assemble(b) + mass.assemble(b) for name, b in bases.items()}
    bracket = skfem.MeshTri.init_lshaped().refined(5)
    stiffness = linear_elasticity().assemble(
        skfem.Basis(bracket, skfem.ElementVector(skfem.ElementTriP1()))
    )
    return found | {"elastic L": stiffness + 1e-3 * sparse.identity(stiffness.shape[0])}


def factor() -> None:
    """Milliseconds for one factorisation and one solve: the least of three alternating rounds."""

    def once(solver: Factoriser, load: Any) -> Any:
        return solver.solve(solver.factor(np.ones(1)), load)

    print("| matrix | unknowns | banded | SuperLU | `spsolve` | chosen |")
    for name, matrix in matrices().items():
        load = np.ones(matrix.shape[0])
        terms = Terms.of([matrix])
        ways = [partial(once, Factoriser(terms, kind=kind), load) for kind in ("banded", "sparse")]
        ways.append(partial(spsolve, matrix.tocsc(), load))
        np.testing.assert_allclose(ways[0](), ways[1](), rtol=1e-6)
        best = 1e3 * np.min([[timed(way)[1] for way in ways] for _ in range(3)], axis=0)
        chosen = {"banded": "banded", "sparse": "SuperLU"}[Factoriser(terms).kind]
        times = " | ".join(f"{float(f'{ms:.2g}'):g}" for ms in best)
        print(f"| {name} | {len(load):,} | {times} | {chosen} |", flush=True)


def crossover() -> None:
    """Seconds to Algorithm 1's final error in the patchwork race, on finer meshes.

    The solves that each method needs come from that race's ten seeds. They do not depend on the
    mesh, because norms are those of L2. Algorithm 1 does nothing but solve, so a twentieth of its
    budget is timed before and after each rival, and scaled.
    """
    race = shipped("patchwork")
    plain = race.where(method="plain")
    needed = [
        race.where(method="importance", recycle=r).cost_to_reach(plain.final("error"), "solves")
        for r in (False, True)
    ]
    cells = 32, 48, 64, 96
    rows = []
    for count in cells:
        problem = ct.HeatProblem("patchwork", cells=count)

        def seconds(solves: float, share: float = 1.0, problem: Any = problem, **how: Any) -> Any:
            run, spent = timed(ct.minimize_cvar, problem, 0.95, budget=int(share * solves), **how)
            return spent * solves / run.history.solves[-1]

        first = partial(seconds, plain.final("solves"), 0.05, method="plain")
        times = [first(), seconds(needed[0]), first(), seconds(needed[1], recycle=True), first()]
        rows.append([np.mean(times[::2]), *times[1::2]])
        print(count, problem.model.size, np.round(rows[-1], 1), np.round(times[::2], 1))
    write_archive(
        RESULTS / "crossover.npz",
        cells=cells,
        unknowns=np.square(cells) - 1,
        solves=[plain.final("solves"), *needed],
        **dict(zip(("plain", "importance", "recycled"), np.transpose(rows), strict=True)),
    )


if __name__ == "__main__":
    parts = {"factor": factor, "crossover": crossover}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for name, part in parts.items():
            if name in (sys.argv[1:] or parts):
                part()
