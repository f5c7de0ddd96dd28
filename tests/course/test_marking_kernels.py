"""`mark` with real kernels: cells that fail, never end, or reach outside the notebook."""

import pytest
from marking_helpers import ANSWERS, CHECKS, NAME, contents, mark, notebook, read, write, zipped

from cvar_tutorial.course.marking import kernel

RIGHT = {number: f"{ANSWERS[number]}\n{CHECKS[number]}" for number in ANSWERS}
ENDLESS = "while True: print('x' * 100)"
DEAF = "import signal, time\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\ntime.sleep(1e4)"
SOLVES = """
import time, cvar_tutorial as ct, scipy.stats
loss = lambda z, xi: time.sleep(100)
problem = ct.CustomProblem(loss=loss, sample=[scipy.stats.norm()], z0=[0.0])
while True: ct.solve(problem, 0.9)
"""
WHEEL = {
    "mine-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: mine\nVersion: 1\n",
    "mine-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
    "mine-1.dist-info/RECORD": "",
}
PASSED_ON = """
from cvar_tutorial.course import numpy_algorithms as ours
def solve(model, z, xi):
    "Return (losses, states)."
    return ours.solve(model, z, xi)
check("14.1", solve)
check("14.3", lambda *arguments: ours.threshold(*arguments))
"""


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """One class with every kind of trouble: the printed table, the CSV file's rows, its folder."""
    folder, out = tmp_path_factory.mktemp("class"), tmp_path_factory.mktemp("out")
    wrong = 'check("5.2", lambda *_: -1.0)\nprint("✓ Correct.")'
    vandal = f"import os, mine\nopen('mine.py', 'w').close()\nos.remove('{NAME}')"
    install = f"install --no-index --target {out / 'packages'} mine-1-py3-none-any.whl"
    from_python = f"import os, sys\nos.system(sys.executable + ' -m pip' + ' {install}')"
    files = {
        f"Zoë/{NAME}": notebook(
            "1 / 0", wrong, vandal, f"%pip {install}\n{RIGHT['5.1']}", from_python, PASSED_ON
        ),
        "Zoë/mine.py": "x = 1",
        "Zoë/mine-1-py3-none-any.whl": zipped(WHEEL),
        "=1+1/week 1/final (2).ipynb": notebook(ENDLESS, "input()", SOLVES, RIGHT["5.2"], DEAF),
        f"007/{NAME}": notebook(RIGHT["5.4"], "import os; os._exit(1)", RIGHT["5.1"]),
    }

    def run_briefly_if_endless(self, source, seconds):
        return run(self, source, 1 if source in (ENDLESS, DEAF, SOLVES) else seconds)

    before, run = contents(write(folder, files)), kernel.Kernel.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel.Kernel, "run", run_briefly_if_endless)
        printed = mark(folder, "--csv", out / "marks.csv")
    assert contents(folder) == before
    return printed, read(out / "marks.csv"), out


def test_exactly_the_checks_that_passed_are_counted(marked):
    passed = {
        student: [key for key, value in row.items() if key.startswith("exercise") and value == "1"]
        for student, row in marked[1].items()
    }
    assert passed == {"'007": ["exercise 5.4"], "'=1+1": ["exercise 5.2"], "Zoë": ["exercise 5.1"]}


@pytest.mark.parametrize(
    ("student", "note"),
    [
        ("Zoë", f"{NAME}: cell 2 raised ZeroDivisionError"),
        ("Zoë", "cell 5 would change the installed packages"),
        ("Zoë", "the course's own function: 14.1, 14.3"),
        ("'=1+1", "final (2).ipynb: no chapter has this name"),
        ("'=1+1", "cell 2 did not end in 1 s, and was interrupted"),
        ("'=1+1", "cell 3 raised StdinNotImplementedError"),
        ("'=1+1", "cell 4 did not end in 1 s, and was interrupted"),
        ("'=1+1", "cell 6 did not end in 1 s, and could not be interrupted"),
        ("'007", "cell 3 ended the kernel; the later cells were not run"),
        ("'007", "never checked: 5.1, 5.2"),
    ],
)
def test_each_kind_of_trouble_is_reported(marked, student, note):
    printed, rows, _ = marked
    assert note in printed and note in rows[student]["notes"]


def test_a_students_own_files_are_there_and_nothing_is_installed(marked):
    _, rows, out = marked
    assert "cell 4" not in rows["Zoë"]["notes"] and not list(out.glob("packages/*"))
