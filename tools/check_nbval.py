"""Put one fault at a time into a copy of the package. Its chapter must then fail an assert.

    python tools/check_nbval.py [CHAPTER ...]

nbval runs in its lax mode here, which compares no output. So only the chapter's asserts count.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Fault(NamedTuple):
    chapter: str
    description: str
    file: str
    right: str
    wrong: str


FAULTS = [
    Fault("02", "g' is a straight line", "risk.py", "return u**2 * (3 - 2 * u)", "return u"),
    Fault(
        "04",
        "the norm test does not square theta",
        "algorithms/iteration.py",
        "(theta * lengths[-1]) ** 2",
        "theta * lengths[-1] ** 2",
    ),
    Fault("05", "beta in place of 1 - beta", "course/gradient_variance.py", "1 - beta", "beta"),
    Fault(
        "06",
        "the bound on the loss is halved",
        "pde/rom.py",
        "return loss, bound + roundoff",
        "return loss, bound / 2 + roundoff",
    ),
    Fault(
        "07",
        "the likelihood ratio is dropped",
        "algorithms/importance.py",
        "np.full(size, pool.weight)",
        "np.ones(size)",
    ),
    Fault(
        "07",
        "the cut-off ignores the error bound",
        "algorithms/screening.py",
        "threshold(approx - bound,",
        "threshold(approx,",
    ),
    Fault(
        "10",
        "the gradient on the ROM has no regularisation",
        "course/numpy_reduced.py",
        " + model.nu * model.E @ z",
        "",
    ),
    Fault(
        "13",
        "the dual correction is dropped",
        "pde/rom.py",
        "loss + correction + middle",
        "loss + middle",
    ),
]


def is_caught(fault: Fault, folder: Path) -> bool:
    package = shutil.copytree(ROOT / "cvar_tutorial", folder / "cvar_tutorial")
    source = (package / fault.file).read_text(encoding="utf-8")
    if fault.right not in source:
        sys.exit(f"{fault.file} no longer holds {fault.right!r}: update FAULTS")
    (package / fault.file).write_text(source.replace(fault.right, fault.wrong), encoding="utf-8")
    (chapter,) = ROOT.glob(f"notebooks/{fault.chapter}_*.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval-lax", "-x", shutil.copy(chapter, folder)]
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONUTF8": "1"}
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    return run.returncode == 1 and b"AssertionError" in run.stdout


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {fault.chapter for fault in FAULTS}:
        sys.exit(f"no fault is listed for chapter {', '.join(sorted(unknown))}")
    missed = 0
    for fault in FAULTS:
        if fault.chapter in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as folder:
                caught = is_caught(fault, Path(folder))
            missed += not caught
            print(fault.chapter, "caught" if caught else "MISSED", fault.description, flush=True)
    sys.exit(missed)
