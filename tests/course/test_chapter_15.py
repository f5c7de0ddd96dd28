"""Chapter 15 is a template: with another first cell it must run, and its text must stay true."""

import re
from dataclasses import replace

import numpy as np
import pytest
from exercise_helpers import BOOKS

from cvar_tutorial import course
from cvar_tutorial.comparison import driver
from cvar_tutorial.course.examples.thermal_block import thermal_block
from cvar_tutorial.course.widgets.explorer import explorer_for

CELLS = BOOKS["15_four_lessons_on_your_problem.ipynb"].cells
FIRST, *REST = [cell.source for cell in CELLS if cell.cell_type == "code"]
EXAMPLES = "from cvar_tutorial.course.examples."
OTHER_FIRST_CELLS = {
    "cantilever with bounds": f"{EXAMPLES}cantilever import cantilever\nproblem = cantilever()",
    "heat sink": f"{EXAMPLES}heat_sink import heat_sink\nproblem = heat_sink()",
    "custom": f"{EXAMPLES}production import production_problem\nproblem = production_problem()",
}


def test_the_first_cell_is_the_thermal_block():
    exec(FIRST, namespace := {})
    own, packaged = namespace["problem"], thermal_block()
    rng = np.random.default_rng(0)
    z, xi = rng.normal(size=len(own.z0)), own.sample(rng, 3)
    np.testing.assert_allclose(own.gradients(z, xi), packaged.gradients(z, xi))


def test_the_text_states_no_result():
    prose = " ".join(cell.source for cell in CELLS if cell.cell_type == "markdown")
    names = r"\[.*?\]\(.*?\)|`.*?`|\$.*?\$|\*Part.*?\*|# 15|Algorithm [12]|\(1[17]\)|(?m:^\d\. )"
    assert re.findall(r"\d+", re.sub(names, "", prose)) == []


@pytest.mark.parametrize("name", OTHER_FIRST_CELLS)
def test_with_another_first_cell(name, monkeypatch, capsys):
    """With smaller defaults, to be quick. benchmarks/compare.py uses the real ones."""
    smaller = replace(driver.DEFAULTS, betas=(0.9,), runs=3, budget=2000)
    monkeypatch.setattr(driver, "DEFAULTS", smaller)
    shown = []
    monkeypatch.setattr(course, "explore", lambda c: shown.append(explorer_for(c, {})))
    monkeypatch.setattr(course, "show", shown.append)
    namespace = {}
    for cell in [OTHER_FIRST_CELLS[name], *REST]:
        exec(cell, namespace)
    comparison, printed = namespace["comparison"], " ".join(capsys.readouterr().out.split())
    lessons, figure = shown

    assert len(figure.axes[0].lines) == 2
    for beta, (_, low, _) in comparison.saving.items():
        assert low > 1 or f"At β = {beta}: Algorithm 2 " in printed
    assert [error < 0.2 for _, _, error in namespace["costs"].values()] == [True] * 3
    assert re.search(r"Algorithm 1 .* Algorithm 2 .* ct\.solve [\d,]+ [\d.]+ [\d.e-]+$", printed)

    widths = lessons.controls["eps"]
    assert widths.default == comparison.eps[0.9]
    narrow, wide = (headings(lessons(eps=eps)) for eps in (widths.default, widths.values[-1]))
    assert wide["bias"] > narrow["bias"] >= 0
    assert wide["kept"] > 3 * narrow["kept"] and 9.9 < narrow["kept"] < 15
    sample = comparison._levels[0.9].sample
    assert sample.variance(widths.default) == pytest.approx(sample.formula(), rel=0.1)
    assert sample.variance(widths.values[-1]) != pytest.approx(sample.formula(), rel=0.3)


def headings(figure):
    bias, _, kept, _ = (ax.get_title("right") for ax in figure.axes)
    return dict(bias=float(bias.split()[-1]), kept=float(kept.split("%")[0]))
