"""The `cvar-tutorial` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from .algorithms.minimize import METHODS
from .course import chapters
from .study.command import run_study
from .study.plan import KAPPAS, MAX_BUDGET, MAX_RUNS


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="cvar-tutorial", description="A course on CVaR optimisation by importance sampling."
    )
    commands = main.add_subparsers(dest="command", required=True)

    lab = commands.add_parser(
        "lab",
        help="copy any missing chapters and open the course in JupyterLab",
        epilog="Other options go to JupyterLab. Write those with a value as --name=value.",
    )
    lab.add_argument("folder", nargs="?", default="cvar-course", metavar="DIR", help="%(default)s")
    lab.add_argument("--port", type=int, help="the port for JupyterLab to listen on")
    copy = commands.add_parser("copy", help="write the chapters to a folder, keeping any there")
    copy.add_argument("folder", metavar="DIR")
    for command in (lab, copy):
        command.add_argument(
            "--new-editions",
            action="store_true",
            help="write the new edition of each outdated chapter beside your own",
        )
        command.add_argument(
            "--no-solutions",
            dest="solutions",
            action="store_false",
            help="leave the folded solutions out of the chapters that are written; keep the hints",
        )

    mark = commands.add_parser(
        "mark",
        help="run the notebooks of a class, and list the exercises that each student passed",
        epilog="This runs the students' code with your permissions, on copies of their files. "
        "The solutions are public, so a pass does not show who wrote the answer.",
    )
    mark.add_argument(
        "folder",
        metavar="DIR",
        help="a folder for each student, or an export of Moodle or Canvas; zipped or not",
    )
    mark.add_argument(
        "--csv", metavar="FILE", help="also keep the marks in FILE, with your corrections"
    )
    mark.add_argument(
        "--chapters",
        nargs="+",
        action="extend",
        type=int,
        default=[],
        metavar="N",
        help="the chapters that count (default: those that each student handed in)",
    )
    mark.add_argument(
        "--timeout",
        type=float,
        default=120,
        metavar="SECONDS",
        help="interrupt a cell that runs longer (default: %(default)s)",
    )

    study = commands.add_parser(
        "study",
        help="compare methods over many seeds; repeat the command to resume",
        epilog=f"A study holds at most {MAX_RUNS:,} runs, each of at most {MAX_BUDGET:,} solves.",
        argument_default=argparse.SUPPRESS,
    )
    option = study.add_argument
    option("--out", required=True, metavar="DIR", help="the study folder")
    option("--kappa", nargs="+", action="extend", choices=KAPPAS, help="default: both")
    option("--beta", nargs="+", action="extend", type=float, help="default: 0.5 0.9 0.95 0.99")
    option("--method", nargs="+", action="extend", choices=METHODS, help="default: the first two")
    option("--runs", type=int, metavar="N", help="seeds for each combination (default: 3)")
    option("--budget", type=float, metavar="N", help="solves for each run (default: 10000)")
    option("--jobs", type=int, metavar="N", help="worker processes, -1 for all (default: 1)")
    option("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler")
    option("--stand-in", action="store_true", help="replace full solves by an interpolant")
    return main


def _complain(message: object) -> None:
    print(f"cvar-tutorial: {message}", file=sys.stderr)


def _study(options: dict[str, Any]) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain(message)
        run_study(**options)
    print(f"The runs and figures are in {options['out']}.")
    return 0


def _mark(folder: Path, csv: str | None, timeout: float, counted: list[int]) -> int:
    from .course.marking.command import mark_class  # slow to import, so only when it is needed

    mark_class(folder, None if csv is None else Path(csv).expanduser(), timeout, counted)
    return 0


def _copy(folder: Path, new_editions: bool, solutions: bool) -> None:
    copied, kept = chapters.copy_course(folder, solutions=solutions)
    print(f"{folder}: copied {copied} chapters, kept {kept} that were there.")
    offer = chapters.offer_new_editions(folder, write=new_editions, solutions=solutions)
    print(offer, end="", flush=True)
    if not solutions and (holding := chapters.holding_solutions(folder)):
        names = ", ".join(str(path.relative_to(folder)) for path in holding)
        _complain(f"these files were there already, and still hold solutions: {names}")


def _lab(folder: Path, port: int | None, options: list[str]) -> int:
    if port is not None:
        options = [*options, f"--port={port}"]
    return chapters.open_lab(folder, options)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a folder's name may lie outside its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments, extra = parser().parse_known_args(argv)
    options = vars(arguments)
    command = options.pop("command")
    if extra and command != "lab":
        parser().error(f"unrecognized arguments: {' '.join(extra)}")
    try:
        if command == "study":
            return _study(options)
        folder = Path(options["folder"]).expanduser()
        if command == "mark":
            return _mark(folder, options["csv"], options["timeout"], options["chapters"])
        _copy(folder, options["new_editions"], options["solutions"])
        return _lab(folder, options["port"], extra) if command == "lab" else 0
    except (ValueError, OverflowError, OSError) as error:
        _complain(error)
        return 2
    except (MemoryError, BrokenExecutor) as error:
        _complain(f"memory ran out, or a worker was killed; lower --budget or --jobs. {error}")
        return 2
    except KeyboardInterrupt:
        is_saved = command != "mark" or options["csv"]
        advice = "Repeat the command to go on." if is_saved else "Only --csv saves the marks."
        print(f"\nInterrupted. {advice}", file=sys.stderr)
        return 130
