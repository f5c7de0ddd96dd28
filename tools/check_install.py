"""Install a wheel, and then the last commit by git URL, outside the checkout; run the course."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from zipfile import ZipFile

ROOT = Path(__file__).resolve().parent.parent


def run(folder: Path, *command: str | Path) -> None:
    print("+", *command, flush=True)
    subprocess.run(command, cwd=folder, check=True, timeout=1800)


def check_contents(wheel: Path) -> None:
    """The wheel holds the package's files and the chapters that git knows, and nothing else."""
    listing = ["git", "ls-files", "-z", "cvar_tutorial", "notebooks"]
    known = subprocess.check_output(listing, cwd=ROOT, encoding="utf-8").split("\0")[:-1]
    with ZipFile(wheel) as archive:
        held = [name for name in archive.namelist() if ".dist-info/" not in name]
    known, held = ({name.removeprefix("cvar_tutorial/") for name in x} for x in (known, held))
    if known != held:
        sys.exit(f"the wheel lacks {sorted(known - held)}, and has besides {sorted(held - known)}")


def run_course(work: Path, scripts: Path, name: str, pattern: str) -> None:
    run(work, scripts / "cvar-tutorial", "copy", name)
    copied = sorted(path.name for path in (work / name).iterdir())
    if copied != sorted(path.name for path in ROOT.glob("notebooks/*.ipynb")):
        sys.exit(f"the installed package carries the wrong chapters: {copied}")
    run(work / name, scripts / "jupyter-execute", *sorted((work / name).glob(pattern)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        scripts = work / "env" / ("Scripts" if os.name == "nt" else "bin")
        pip = (scripts / "python", "-m", "pip", "--quiet")
        run(work, sys.executable, "-m", "venv", "env")
        run(work, *pip, "wheel", "--no-deps", "--wheel-dir", work, ROOT)
        [wheel] = work.glob("*.whl")
        check_contents(wheel)
        run(work, *pip, "install", wheel)
        run_course(work, scripts, "cours d'été", "*.ipynb")
        run(work, scripts / "cvar-tutorial", "study", "--out=étude 1", "--budget=100", "--runs=1")

        run(work, *pip, "uninstall", "--yes", "cvar-tutorial")
        run(work, *pip, "install", f"git+{ROOT.as_uri()}")
        run_course(work, scripts, "from git", "0[08]_*.ipynb")
    print("The wheel and the git URL both install and run.")
