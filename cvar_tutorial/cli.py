"""The `cvar-tutorial` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from .algorithms.minimize import METHODS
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
    option("--stand-in", action="store_true", help="use a verified interpolant for full solves")
    return main


def _complain(message: object) -> None:
    print(f"cvar-tutorial: {message}", file=sys.stderr)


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
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: _complain(message)
                run_study(**options)
            print(f"The runs and figures are in {options['out']}.")
            return 0
        from .course.chapters import copy_course, offer_new_editions, open_lab

        folder = Path(options["folder"]).expanduser()
        copied, kept = copy_course(folder)
        print(f"{folder}: copied {copied} chapters, kept {kept} that were there.")
        print(offer_new_editions(folder, write=options["new_editions"]), end="", flush=True)
        if options.get("port") is not None:
            extra.append(f"--port={options['port']}")
        return open_lab(folder, extra) if command == "lab" else 0
    except (ValueError, OverflowError, OSError) as error:
        _complain(error)
        return 2
    except (MemoryError, BrokenExecutor) as error:
        _complain(f"memory ran out, or a worker was killed; lower --budget or --jobs. {error}")
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted. Repeat the command to go on.", file=sys.stderr)
        return 130
