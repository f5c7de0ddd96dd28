"""The settings of each run in a study."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from .. import checks
from ..algorithms.minimize import METHODS
from ..heat.coefficients import COEFFICIENTS

KAPPAS = ("kappa1", "kappa2")
BETAS = (0.5, 0.9, 0.95, 0.99)
ALGORITHMS = ("plain", "importance")
MAX_RUNS = 10**5  #: in one study; a larger number is taken for a typing mistake
MAX_BUDGET = 10**9  #: solves in one run, for the same reason


@dataclass(frozen=True)
class Case:
    """Everything that determines a run, its random stream included."""

    kappa: str  #: empty in a comparison, whose problem is the reader's own
    beta: float
    method: str
    seed: int
    budget: int
    stand_in: bool = False  #: the interpolant replaces the full solves
    recycle: bool = False
    max_evaluations: int | None = None
    nu: float = 0.1
    cells: int = 32
    eps: float = 1e-4
    step: float = 0.5
    theta: float = 0.5

    @property
    def name(self) -> str:
        recycled = "_recycled" if self.recycle else ""
        return f"{self.kappa}_beta{self.beta!r}_{self.method}{recycled}_seed{self.seed}"

    @property
    def rank(self) -> tuple[int, float, int, bool, int]:
        """Sorts by conductivity, level, method and seed."""
        kappa = list(COEFFICIENTS).index(self.kappa)
        method = list(METHODS).index(self.method)
        return kappa, self.beta, method, self.recycle, self.seed


def plan(kappa: Any, beta: Any, method: Any, runs: int, budget: int, **options: Any) -> list[Case]:
    """Every combination, seed by seed, so that an unfinished study is already balanced."""
    kappas = [checks.choice("kappa", k, KAPPAS) for k in several("kappa", kappa)]
    betas = [checks.level(b) for b in several("beta", beta)]
    methods = [checks.choice("method", m, METHODS) for m in several("method", method)]
    grid = dict.fromkeys(product(kappas, betas, methods))
    runs, budget = checked_size(runs, len(grid), budget)
    return [Case(k, b, m, seed, budget, **options) for seed in range(runs) for k, b, m in grid]


def checked_size(runs: Any, combinations: int, budget: Any) -> tuple[int, int]:
    """The runs of each combination of settings, and the budget of each run."""
    runs = checks.integer("runs", runs, 1)
    budget = checks.integer("budget", budget, 20)
    if runs * combinations > MAX_RUNS:
        raise ValueError(
            f"runs={runs:,} for each of {combinations:,} combinations is too many: "
            f"a study holds at most {MAX_RUNS:,} runs in all"
        )
    if budget > MAX_BUDGET:
        raise ValueError(f"budget must be at most {MAX_BUDGET:,} solves, got {budget:.10g}")
    return runs, budget


def several(name: str, value: Any) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    values = list(value)
    if not values:
        raise ValueError(f"{name} is empty; give at least one value")
    return values
