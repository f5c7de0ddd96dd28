"""Small hand-ins of release 1.2's chapter 05, and a way to mark them without starting kernels."""

import csv
import io
import json
import os
import zipfile
from contextlib import chdir, contextmanager, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

from cvar_tutorial.cli import main

NAME = "05_variance_inflation.ipynb"
IMPORT = "from cvar_tutorial.course import check"
ANSWERS = {
    "5.1": "def inflated_variance(g, beta):\n"
    "    return (g**2).sum(1).mean() / (1 - beta) - (g.mean(0)**2).sum()",
    "5.2": "def least_batch(beta, theta):\n    return beta / (1 - beta) / theta**2",
    "5.4": "def highest_level(mean, variance, size, theta):\n"
    "    return 1 - (variance / mean**2 + 1) / (size * theta**2 + 1)",
}
CHECKS = {n: f'check("{n}", {source[4 : source.index("(")]})' for n, source in ANSWERS.items()}


def notebook(*sources, edition=6):
    """A source that starts with "md:" makes a Markdown cell."""
    cells = [
        {"cell_type": "markdown" if source.startswith("md:") else "code", "source": source}
        for source in (IMPORT, *sources)
    ]
    metadata = {"cvar_tutorial": {"edition": edition}, "kernelspec": {"name": "my-own-laptop"}}
    return json.dumps({"cells": cells, "metadata": metadata}, indent=1, ensure_ascii=False)


def solved(*numbers, edition=6):
    return notebook(*(f"{ANSWERS[n]}\n{CHECKS[n]}" for n in numbers), edition=edition)


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def read(table, delimiter=","):
    with table.open(encoding="utf-8-sig", newline="") as file:
        return {row["student"]: row for row in csv.DictReader(file, delimiter=delimiter)}


def mark(source, *flags, status=0):
    """What the command prints."""
    with redirect_stdout(io.StringIO()) as printed:
        assert main(["mark", str(source), *map(str, flags)]) == status
    return printed.getvalue()


def totals(printed):
    lines = printed.partition("\n\n")[0].splitlines()[1:]
    return {line.split("  ")[0]: line.split()[-1] for line in lines if line[-1].isdigit()}


@contextmanager
def in_this_process(folder, variables):
    """Stands in for `kernel_in`."""
    namespace = {}

    def run(source, seconds):
        try:
            with redirect_stdout(io.StringIO()):
                exec(source, namespace)
        except Exception as error:
            return f"raised {error!r}"
        return ""

    with chdir(folder), patch.dict(os.environ, variables):
        yield SimpleNamespace(run=run)
