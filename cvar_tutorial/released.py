"""Names that have changed since a release. Programs, copied chapters and pickles still find them.

Nothing is imported until an old name is asked for. New code never uses these names.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

PREFIX = f"{__package__}."

#: For each released module, the modules that now hold what has left it.
MOVED: dict[str, list[str]] = {
    "beyond": [
        "algorithms.variants.gradient_weighted",
        "algorithms.variants.control_variate",
        "algorithms.variants.learned",
        "algorithms.variants.predicted_pool",
    ],
    "beyond.classifier": ["algorithms.variants.classifier"],
    "beyond.control_variate": ["algorithms.variants.control_variate"],
    "beyond.learned": ["algorithms.variants.learned"],
    "beyond.solve": ["solver"],
    "beyond.solve.curvature": ["solver.migration"],
    "beyond.solve.draws": ["solver.migration"],
    "beyond.solve.result": ["solver.result"],
    "beyond.solve.stages": ["solver.migration"],
    "beyond.solve.verdict": ["solver.migration"],
    "beyond.survey": ["algorithms.variants.predicted_pool"],
    "beyond.weighted": ["algorithms.variants.gradient_weighted"],
    "chapters": ["course.chapters"],
    "classifier": ["algorithms.variants.classifier"],
    "constraints": ["problems.constraints"],
    "course.alternatives": ["course.widgets.alt_text", "plotting"],
    "course.baseline": ["course.saa"],
    "course.by_hand": ["course.numpy_algorithms", "course.retired.preconditioned"],
    "course.checking": ["course.exercises.checking"],
    "course.everyday": ["course.examples.newsvendor", "course.examples.sensor"],
    "course.examples": [
        "course.examples.depot",
        "course.examples.portfolio",
        "course.retired.portfolio",
    ],
    "course.examples.network": ["course.retired.network"],
    "course.examples.portfolio": ["course.retired.portfolio"],
    "course.explorer": ["course.widgets.explorer"],
    "course.figures.biasing": ["course.figures.retired.shifted_density"],
    "course.figures.convergence": ["course.figures.retired.limits"],
    "course.figures.curves": ["study.curves"],
    "course.figures.descent": [
        "course.figures.convergence",
        "course.figures.retired.limits",
        "course.figures.retired.portfolio",
    ],
    "course.figures.plate": ["course.figures.retired.modes"],
    "course.figures.preconditioning": ["course.figures.retired.preconditioning"],
    "course.figures.screening": ["course.figures.retired.screening"],
    "course.figures.rod": ["course.figures.retired.screening"],
    "course.figures.studies": [
        "study.figures",
        "course.figures.retired.variants",
        "course.figures.reduction",
        "course.figures.race",
        "course.figures.retired.comparisons",
        "course.figures.convergence",
        "course.figures.retired.limits",
    ],
    "course.figures.tails": ["course.figures.retired.limits"],
    "course.figures.transport": ["course.figures.retired.transport"],
    "course.figures.variance": [
        "course.figures.retired.inflation",
        "course.figures.biasing",
        "course.figures.retired.shifted_density",
        "course.figures.retired.weighting",
        "course.figures.retired.opening",
        "course.figures.retired.variants",
        "course.figures.reduction",
    ],
    "course.figures.variants": ["course.figures.retired.variants", "course.figures.reduction"],
    "course.figures.weighting": ["course.figures.retired.weighting"],
    "course.figures.verdict": ["solver.plot"],
    "course.heat_sink": ["course.examples.heat_sink"],
    "course.models": [
        "course.examples.dense_model",
        "course.examples.rod",
        "course.examples.fin",
        "course.examples.validation",
    ],
    "course.numpy_algorithms": ["course.retired.preconditioned"],
    "course.painter": ["course.widgets.painter"],
    "course.picture": ["course.widgets.picture"],
    "course.recipe": ["course.retired.recipe"],
    "course.results.comparisons": ["study.ratios"],
    "course.results.tables": ["course.retired.tables"],
    "course.scores": ["course.retired.tables"],
    "course.stored": ["course.results.explorer_runs"],
    "course.style": ["plotting"],
    "course.tables": ["course.results.variances"],
    "custom": ["problems.custom"],
    "gradient_check": ["problems.gradient_check"],
    "heat.basis": ["pde.basis", "heat.problem"],
    "heat.fem": ["pde.model"],
    "heat.problem": ["pde.problem"],
    "heat.reference": [],
    "heat.rom": ["pde.rom"],
    "heat.standin": ["heat.interpolant"],
    "heat.variance": ["course.gradient_variance"],
    "inputs": ["problems.inputs"],
    "metric": ["problems.inner_product"],
    "minimize": ["algorithms.minimize"],
    "optimize": ["algorithms.iteration", "algorithms.importance", "algorithms.minimize"],
    "problem": ["problems.base", "problems.custom"],
    "report": ["study.command"],
    "run": ["algorithms.run", "problems.budget"],
    "sampling": ["algorithms.sampling", "algorithms.importance"],
    "screening": ["algorithms.screening"],
    "simulator": ["problems.simulator"],
    "study.summary": ["course.results.loading", "study.ratios"],
    "study.runner": ["study.workers"],
    "study.tables": ["course.gradient_variance", "course.results.variances"],
}

#: The present name of each released function or class that has another one now.
RENAMED = {
    "FENCE": "UPPER_BOUND",
    "Judge": "ValidationSample",
    "StandIn": "Interpolant",
    "Survey": "PredictedPool",
    "ball": "loss_bound",
    "bowl": "strong_convexity",
    "pinned_shapes": "poincare_inequality",
    "stand_in_for": "interpolant_for",
}


class ReleasedModule(ModuleType):
    """A module that passes each name it no longer has to the module that has it now."""

    def __getattr__(self, name: str) -> Any:
        if f"{self.__name__}.{name}".removeprefix(PREFIX) in MOVED:
            return import_module(f"{self.__name__}.{name}")
        if found := _present_place(self, name):
            return getattr(*found)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        """Assigning to a constant that has moved must change the one that the code reads."""
        if name.isupper() and name not in vars(self) and (found := _present_place(self, name)):
            setattr(*found, value)
        else:
            super().__setattr__(name, value)


def _present_place(module: ModuleType, name: str) -> tuple[ModuleType, str] | None:
    """The module that holds an old name now, and the name that it has there."""
    if name.startswith("__"):
        return None
    present_name = RENAMED.get(name, name)
    if present_name in vars(module):
        return module, present_name
    for path in MOVED.get(module.__name__.removeprefix(PREFIX), []):
        home = import_module(PREFIX + path)
        for candidate in (name, present_name):
            if candidate in vars(home):
                return home, candidate
    return None


class _Loader(SourceFileLoader):
    """Runs a module's source file, if it still has one, in a `ReleasedModule`."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return ReleasedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)


class _Finder:
    """Finds the modules of `MOVED`, and the packages that held them."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        held_others = any((PREFIX + old).startswith(f"{name}.") for old in MOVED)
        if name.removeprefix(PREFIX) not in MOVED and not held_others:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Loader(name, ""), is_package=held_others)
        spec.loader = _Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, _Finder())
sys.modules[PREFIX.rstrip(".")].__class__ = ReleasedModule
