"""A pickled result is stored data: old ones resume, and new ones hold nothing but plain data."""

import io
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT

import cvar_tutorial as ct

FOLDER = ROOT / "tests" / "released" / "1.1" / "results"
PROBLEMS = runpy.run_path(str(FOLDER / "problems.py"))
SAVED = {
    "sample": ("newsvendor", dict(beta=0.95)),
    "sample_unfinished": ("newsvendor", dict(beta=0.95)),
    "table": ("portfolio", dict(beta=0.9)),
    "table_unfinished": ("portfolio", dict(beta=0.9)),
    "function": ("depot", dict(beta=0.9, mean_weight=0.25, eps=0.01)),
    "pde": ("plate", dict(beta=0.9)),
}


@pytest.mark.parametrize("name", SAVED)
def test_resume_goes_on_from_a_result_of_release_1_1(name):
    earlier = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    make, options = SAVED[name]
    result = ct.solve(PROBLEMS[make](), resume=pickle.loads(pickle.dumps(earlier)), **options)
    fresh = ct.solve(PROBLEMS[make](), **options)
    history, count = result.history, len(earlier.history)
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
