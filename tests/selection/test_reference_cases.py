"""Ten-user cells whose optima come from listing every set of sent views, checked with a conic solver."""

import json
from pathlib import Path

import pytest
from support import assert_valid

import mvvjax

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.mark.as_shipped
@pytest.mark.parametrize(("name", "optimum_j"), json.loads((CASES / "optimum_j.json").read_text()).items())
def test_auto_proves_the_known_optimum(name, optimum_j):
    scenario = mvvjax.load(CASES / f"{name}.toml").replace(noise_w=4.14e-14)
    solution = mvvjax.solve(scenario)
    assert_valid(scenario, solution)
    assert solution.status == mvvjax.Status.OPTIMAL
    assert solution.energy_j == pytest.approx(optimum_j, rel=2e-6)
