"""Install a wheel, and then the last commit by git URL, outside the checkout; run the course."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(folder: Path, *command: str | Path) -> None:
    print("+", *command, flush=True)
    subprocess.run(command, cwd=folder, check=True, timeout=1800)


def run_course(work: Path, scripts: Path, name: str, pattern: str) -> None:
    run(work, scripts / "cvar-tutorial", "copy", name)
    copied = sorted(path.name for path in (work / name).iterdir())
    if copied != sorted(path.name for path in ROOT.glob("notebooks/[0-9][0-9]_*.ipynb")):
        sys.exit(f"the installed package carries the wrong chapters: {copied}")
    run(work / name, scripts / "jupyter-execute", *sorted((work / name).glob(pattern)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        scripts = work / "env" / ("Scripts" if os.name == "nt" else "bin")
        pip = (scripts / "python", "-m", "pip", "--quiet")
        run(work, sys.executable, "-m", "venv", "env")
        run(work, *pip, "wheel", "--no-deps", "--wheel-dir", work, ROOT)
        run(work, *pip, "install", *work.glob("*.whl"))
        run_course(work, scripts, "cours d'été", "*.ipynb")
        run(work, scripts / "cvar-tutorial", "study", "--out=étude 1", "--budget=100", "--runs=1")

        run(work, *pip, "uninstall", "--yes", "cvar-tutorial")
        run(work, *pip, "install", f"git+{ROOT.as_uri()}")
        run_course(work, scripts, "from git", "0[08]_*.ipynb")
    print("The wheel and the git URL both install and run.")
