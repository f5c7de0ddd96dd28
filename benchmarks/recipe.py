"""The recipe of chapter 04, as written, on the resistor network and on four other models.

python benchmarks/recipe.py [SEEDS]
"""

import sys
from pathlib import Path

import numpy as np

from cvar_tutorial.course import numpy_algorithms, recipe
from cvar_tutorial.course.examples.validation import ValidationSample
from cvar_tutorial.course.retired.network import network, network_validation

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from dense_models import beam, building, pipes, ring

BUDGET = 300_000
TOLERANCE = 0.01  # the recipe's default
VALIDATION_SIZE = 100_000
CASES = [(1, 0.95), (2, 0.95), (2, 0.99)]  # the algorithm and beta


def main(seeds: int) -> None:
    print("| model | algorithm | β | converged | within 1% | excess: median | worst | solves |")
    print("|---|---|---|---|---|---|---|---|")
    for make in (beam, building, ring, pipes, network):
        model = make()
        for number, beta in CASES:
            if make is network:
                validation = network_validation(beta, 2**14)
            else:
                validation = ValidationSample(model, beta, VALIDATION_SIZE)
            algorithm = getattr(numpy_algorithms, f"algorithm_{number}")
            runs = [
                recipe.minimise(algorithm, model, beta, BUDGET, np.random.default_rng(seed))
                for seed in range(seeds)
            ]
            excess = [validation.excess(run.z) for run in runs]
            cells = [
                make.__name__,
                number,
                beta,
                f"{sum(run.converged for run in runs)} of {seeds}",
                sum(value <= TOLERANCE for value in excess),
                f"{np.median(excess):.2%}",
                f"{max(excess):.2%}",
                f"{np.median([run.solves for run in runs]):,.0f}",
            ]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
