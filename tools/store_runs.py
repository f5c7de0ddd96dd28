"""Compute again the runs that explorers look up: all the tables, or those named."""

import sys
from importlib import import_module
from pkgutil import walk_packages

from tqdm import tqdm

from cvar_tutorial.course import figures
from cvar_tutorial.course.results.explorer_runs import Stored

TABLES = {
    name: value
    for module in walk_packages(figures.__path__, f"{figures.__name__}.")
    for name, value in vars(import_module(module.name)).items()
    if isinstance(value, Stored)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"no table is called {', '.join(unknown)}; there are {', '.join(TABLES)}")
    for name in sys.argv[1:] or TABLES:
        table = TABLES[name]
        table.write([table.run(*settings, table.budget) for settings in tqdm(table.settings, name)])
