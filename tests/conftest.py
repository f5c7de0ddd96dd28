import pytest
from hypothesis import settings

from cvar_tutorial.heat.reference import Quadrature, stand_in_for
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
def stand_in(problem):
    return stand_in_for(problem)


@pytest.fixture
def rule(stand_in):
    return Quadrature(stand_in)
