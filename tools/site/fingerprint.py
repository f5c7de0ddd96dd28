"""A mark that changes with anything that could change the frames that some code draws."""

import ast
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import cvar_tutorial

PACKAGE = Path(cvar_tutorial.__file__).parent
LIBRARIES = ("matplotlib", "numpy", "scipy", "scikit-fem", "clarabel", "pillow")


def fingerprint(script: str, package: Path = PACKAGE) -> str:
    """Of a script, the code that it imports directly or not, the data, and the libraries.

    Comments and docstrings do not count, nor does a table of runs that this code never names.
    """
    files = sorted(set(_imports(script.encode(), package, package)))
    for path in files:
        files += sorted(set(_imports(path.read_bytes(), path, package)) - set(files))
    code = script + " ".join(_read(path.read_bytes())[0] for path in sorted(files))
    digest = sha256(f"{code}{[*map(version, LIBRARIES)]}".encode())
    digest.update(_read(Path(__file__).with_name("frames.py").read_bytes())[0].encode())
    for path in sorted(package.rglob("*")):
        drawn_from = path.suffix not in (".py", ".pyc", ".js", ".css", ".ipynb")
        if path.is_file() and drawn_from and (path.parent.name != "explorers" or path.stem in code):
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:10]


def _imports(source: bytes, path: Path, package: Path) -> Iterator[Path]:
    code, nodes = _read(source)
    if "'import_module'" in code:  # names that are found as it runs
        yield from path.parent.rglob("*.py")
    for node in nodes:
        if isinstance(node, ast.Import):
            if any(name.name.partition(".")[0] == PACKAGE.name for name in node.names):
                yield from package.rglob("*.py")
            continue
        parts = node.module.split(".") if node.module else []
        if node.level or parts.pop(0) == PACKAGE.name:
            home = (path.parents[node.level - 1] if node.level else package).joinpath(*parts)
            for name in node.names:
                yield from (_file(home / name.name) or _file(home))


def _file(module: Path) -> list[Path]:
    return [path for path in (module.with_suffix(".py"), module / "__init__.py") if path.is_file()]


@cache
def _read(source: bytes) -> tuple[str, list[ast.Import | ast.ImportFrom]]:
    """The code without its comments and docstrings, and its import statements."""
    nodes = list(ast.walk(ast.parse(source)))
    for node in nodes:
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return ast.dump(nodes[0]), [n for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
