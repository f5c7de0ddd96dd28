"""A pickled result is stored data: old ones resume, and new ones hold nothing but plain data."""

import io
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT

import cvar_tutorial as ct

RELEASED = ROOT / "tests" / "released"
SAVED = {
    "sample": ("newsvendor", dict(beta=0.95)),
    "sample_unfinished": ("newsvendor", dict(beta=0.95)),
    "table": ("portfolio", dict(beta=0.9)),
    "table_unfinished": ("portfolio", dict(beta=0.9)),
    "function": ("depot", dict(beta=0.9, mean_weight=0.25, eps=0.01)),
    "pde": ("plate", dict(beta=0.9)),
    "pde, on the ROM": ("plate", dict(beta=0.9, reduced=True, tol=0.01)),
}


@pytest.mark.parametrize("release", ["1.1", "1.2"])
@pytest.mark.parametrize("name", SAVED)
def test_resume_goes_on_from_a_released_result(name, release):
    folder = RELEASED / release / "results"
    earlier = pickle.loads((folder / f"{name.split(',')[0]}.pickle").read_bytes())
    make, options = SAVED[name]
    problem = runpy.run_path(str(folder / "problems.py"))[make]()
    result = ct.solve(problem, resume=pickle.loads(pickle.dumps(earlier)), **options)
    fresh = ct.solve(problem, **options)
    history, count = result.history, len(earlier.history)
    assert earlier.beta == options["beta"] and earlier.solves == earlier.history.solves[-1]
    assert result.converged and len(history) > count
    assert result.interval[0] < fresh.interval[1] * 1.0002
    assert fresh.interval[0] < result.interval[1] * 1.0002
    np.testing.assert_array_equal(history.z[:count], earlier.history.z)
    assert history.sample_size[count] >= earlier.history.sample_size[-1]


def test_a_result_holds_neither_inner_classes_nor_the_table():
    rows = np.random.default_rng(0).standard_normal((3000, 30))
    problem = ct.CustomProblem(
        loss=lambda z, xi: ((z[0] - xi[:, 0]) ** 2, 2 * (z - xi[:, :1])),
        gradient=True,
        scenarios=rows,
        z0=[1.0],
    )
    stored, names = pickle.dumps(ct.solve(problem, 0.9)), set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                names.add(f"{module}.{name}")
            return super().find_class(module, name)

    result = Recorder(io.BytesIO(stored)).load()
    assert names == {"cvar_tutorial.solver.result.Result", "cvar_tutorial.solver.result.Progress"}
    assert len(stored) < rows.nbytes / 50

    result._state["version"] += 1
    with pytest.raises(ValueError, match="later release"):
        ct.solve(problem, 0.9, resume=result)


def two_products(price=1.0, fine=0.0, table=None, **options):
    """At the optimum the second product is not bought, so its price is not in the loss."""

    def both(z, xi):
        short = xi[:, 0] - z.sum()
        late = fine * np.maximum(-1.5 - xi[:, 0], 0)
        return short**2 + price * z[1] + late, np.array([0, price]) - 2 * short[:, None]

    inputs = dict(sample=lambda rng, size: rng.lognormal(0, 0.4, (size, 1)) * 2 - 3)
    options = dict(bounds=[(None, None), (0, 1)]) | options
    options |= inputs if table is None else dict(scenarios=table)
    return ct.CustomProblem(loss=both, gradient=True, z0=[0, 0], **options)


TABLE = np.random.default_rng(0).standard_normal((2000, 1))


@pytest.mark.parametrize("table", [None, TABLE])
def test_resume_of_a_converged_result_costs_a_small_share_of_its_run(table):
    first = ct.solve(two_products(table=table), 0.9)
    second = ct.solve(two_products(table=table), 0.9, resume=pickle.loads(pickle.dumps(first)))
    third = ct.solve(two_products(table=table), 0.9, resume=second)
    assert third.converged and third.gap == first.gap and (third.z == first.z).all()
    assert third.interval == pytest.approx(first.interval, rel=1e-4)
    extra = third.solves - second.solves
    assert (
        0 < extra == second.solves - first.solves < (first.solves / 20 if table is None else 2100)
    )


@pytest.mark.parametrize("table", [None, TABLE])
@pytest.mark.parametrize(
    "change",
    [dict(price=-1), dict(fine=100), dict(l1=([3, 0], [1, 0])), dict(bounds=[(None, 9), (-1, 1)])],
)
def test_a_stored_verdict_is_not_repeated_for_a_changed_problem(table, change):
    first = ct.solve(two_products(table=table), 0.9, tol=0.003)
    changed = two_products(table=table, **change)
    result = ct.solve(changed, 0.9, tol=0.003, resume=first)
    assert result.converged and abs(result.z - first.z).max() > 0.05


def test_a_stored_verdict_is_not_repeated_for_a_finer_tolerance():
    first = ct.solve(two_products(), 0.9, tol=0.1)
    result = ct.solve(two_products(), 0.9, tol=first.gap / first.objective / 2, resume=first)
    assert result.converged and result.gap <= result.tolerance < first.gap
