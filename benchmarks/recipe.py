"""Both of the paper's algorithms with tol=0.01 and no other setting, on eighteen problems.

    python benchmarks/recipe.py [METHOD ...]

Finished runs are kept in studies/recipe.json, so the command can be stopped and repeated.
"""

import json
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np

import cvar_tutorial as ct

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from recipe_problems import HELD_OUT, PROBLEMS, known  # noqa: E402

STORE = ROOT / "studies" / "recipe.json"
TOL = 0.01
LEVELS = (0.9, 0.99)
SEEDS = range(5)
BUDGETS = {"importance": 50_000, "plain": 500_000}

Record = tuple[str, int, float]  #: the status, the solves, and the relative excess CVaR


def run(name: str, beta: float, method: str, seed: int) -> Record:
    case = known(name, beta)
    options = dict(method=method, tol=TOL, budget=BUDGETS[method], seed=seed)
    with warnings.catch_warnings(action="ignore"):  # the status is recorded
        result = ct.minimize_cvar(case.problem, beta, **options)
    return result.status, result.solves, case.excess(result.z)


def cells(groups: list[list[Record]]) -> list[str]:
    converged = [record for group in groups for record in group if record[0] == "converged"]
    solves = [f"{np.median([record[1] for record in group]):,.0f}" for group in groups]
    worst = f"{max(record[2] for record in converged):.2%}" if converged else ""
    return [str(len(converged)), "; ".join(solves), worst]


def main(methods: list[str]) -> None:
    STORE.parent.mkdir(exist_ok=True)
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    for name in PROBLEMS:
        row = [name + " †" * (name in HELD_OUT)]
        for method in methods:
            groups: dict[float, list[Record]] = {beta: [] for beta in LEVELS}
            for beta, seed in product(LEVELS, SEEDS):
                key = f"{name} {beta} {method} {seed}"
                if key not in stored:
                    stored[key] = run(name, beta, method, seed)
                    STORE.write_text(json.dumps(stored))
                groups[beta].append(stored[key])
            row += cells(list(groups.values()))
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(BUDGETS))
