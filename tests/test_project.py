"""The shape of the project: its imports, its dependencies and its manual."""

import ast
import doctest
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from helpers import ROOT

import cvar_tutorial as ct
from cvar_tutorial.course.retired import tables

PACKAGE = ROOT / "cvar_tutorial"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
INTERFACE = ["api.md", "solver.md", "pde.md", "compare.md"]
LAYERS = [  # a module may import from its own package and from the layers above it in this list
    {"checks", "released", "figure_style", "names"},
    {"risk", "plotting"},
    {"problems"},
    {"algorithms", "pde"},
    {"solver", "heat"},
    {"study"},
    {"comparison"},
    {"course"},
    {"cli", "__init__"},
    {"__main__"},
]
DRAWS = {
    "figure_style.py",
    "plotting.py",
    "algorithms/plot.py",
    "solver/plot.py",
    "study/figures.py",
}
DRAWS |= {"study/curves.py", "comparison/panels.py", "comparison/figures.py"}
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    package = path.relative_to(ROOT).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_one_way(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    name = path.relative_to(PACKAGE).as_posix()
    for first, *rest in imports(path):
        if first == "cvar_tutorial":
            assert rest[0] == own or LAYER[rest[0]] < LAYER[own]
            assert rest[0] != "course" or own in ("course", "cli")
        assert own == "course" or first not in ("ipywidgets", "IPython")
        assert own == "course" or name in DRAWS or first != "matplotlib"
        assert own in ("heat", "course") or first != "skfem"


def test_importing_the_package_loads_no_drawing_library():
    code = "import sys, cvar_tutorial; print({'matplotlib', 'ipywidgets'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_pip_and_conda_ask_for_the_same_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    expected = [*project["dependencies"], "python" + project["requires-python"]]
    tests = project["optional-dependencies"]["test"]
    expected += [package for package in tests if package.startswith(("pytest>", "nbval>"))]
    assert sorted(conda + pip["pip"]) == sorted([*expected, "pip", "--editable ."])


@pytest.mark.parametrize("name", INTERFACE)
def test_the_examples_of_the_interface_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted > 5 and failed == 0


def test_the_manual_shows_every_public_name():
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in INTERFACE)
    assert [name for name in ct.__all__ if f"ct.{name}(" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_and_code_references_in_the_manual(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https://)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target
    for file, name in re.findall(r"`([\w/]+\.py):(\w+)`", text):
        assert re.search(rf"(def|class) {name}\b", (PACKAGE / file).read_text(encoding="utf-8")), (
            name
        )


def test_the_measurements_page_shows_the_shipped_results():
    text = (ROOT / "docs" / "measurements.md").read_text(encoding="utf-8")
    shown = [tables.solves(), tables.times(), tables.savings()]
    shown += [tables.constant_batch(), tables.saa_costs()]
    for table in [*shown, tables.race("patchwork")]:
        assert table in text


def test_the_readmes_ten_lines_print_what_it_shows(capsys):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = (re.search(rf"```{kind}\n(.*?)```", text, re.S)[1] for kind in ("python", "text"))
    exec(code, {})
    assert capsys.readouterr().out == shown
    assert len([line for line in code.splitlines() if line]) == 10
