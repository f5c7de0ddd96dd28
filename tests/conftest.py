import pytest
from hypothesis import settings

from cvar_tutorial.heat.reference import Quadrature, interpolant_for
from cvar_tutorial.study.runner import heat_problem

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=100, database=None
)
settings.load_profile("seeded")


@pytest.fixture(params=["kappa1", "kappa2"])
def kappa(request):
    return request.param


@pytest.fixture
def problem(kappa):
    return heat_problem(kappa)


@pytest.fixture
def interpolant(problem):
    return interpolant_for(problem)


@pytest.fixture
def rule(interpolant):
    return Quadrature(interpolant)
