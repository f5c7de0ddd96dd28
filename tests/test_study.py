import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_same_run
from threadpoolctl import threadpool_limits

import cvar_tutorial as ct
from cvar_tutorial.cli import main
from cvar_tutorial.study import runner
from cvar_tutorial.study.plan import Case, plan
from cvar_tutorial.study.summary import RESULTS, Summary, equal_error_ratio, shipped

SMALL = dict(kappa="kappa2", beta=0.9, runs=4, budget=600)
FLAGS = [f"--{name}={value}" for name, value in SMALL.items()]
FIRST = "kappa2_beta0.9_plain_seed0.npz"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "mon étude"
    ct.run_study(folder, **SMALL)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def contents(folder):
    return {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.rglob("*") if p.is_file()}


def assert_same_study(a, b):
    a, b = ct.load_study(a), ct.load_study(b)
    assert a.cases == b.cases
    for one, other in zip(a.runs, b.runs, strict=True):
        assert_same_run(one, other)


def test_runs_come_back_as_minimize_cvar_returns_them(finished):
    study = ct.load_study(finished)
    assert [(c.method, c.seed) for c in study.cases] == [
        (method, seed) for method in ("plain", "importance") for seed in range(4)
    ]
    with threadpool_limits(1):
        direct = ct.minimize_cvar(ct.HeatProblem("kappa2"), 0.9, budget=600, seed=3)
    assert_same_run(study.runs[-1], direct)
    assert len(list((finished / "figures").glob("*.png"))) == 3


def test_repeating_the_command_computes_nothing_and_more_seeds_extend(folder, capsys):
    before = contents(folder / "runs")
    assert main(["study", "--out", str(folder), *FLAGS]) == 0
    assert contents(folder / "runs") == before
    printed = capsys.readouterr()
    assert "importance" in printed.out and "8/8" in printed.err
    assert len(ct.run_study(folder, **SMALL | {"runs": 5}).runs) == 10
    assert before.items() <= contents(folder / "runs").items()


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
@pytest.mark.parametrize("stop, jobs", [(signal.SIGINT, 1), (getattr(signal, "SIGKILL", 9), 2)])
def test_kill_and_resume_with_other_workers(finished, tmp_path, stop, jobs):
    command = [sys.executable, "-m", "cvar_tutorial", "study", f"--out={tmp_path}", *FLAGS]
    process = subprocess.Popen(
        [*command, f"--jobs={jobs}"],
        start_new_session=True,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    deadline = time.monotonic() + 120
    while not list(tmp_path.glob("runs/*.npz")) and time.monotonic() < deadline:
        time.sleep(0.005)
    os.killpg(process.pid, stop)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert 0 < len(ct.load_study(tmp_path).runs) < 8
    (tmp_path / "runs" / "kappa2_beta0.9_importance_seed3.npz.1.partial").write_bytes(b"PK half")
    subprocess.run([*command, f"--jobs={3 - jobs}"], check=True, capture_output=True, timeout=300)
    assert_same_study(tmp_path, finished)
    assert not list(tmp_path.glob("runs/*.partial"))


def test_a_dask_cluster_gives_the_same_runs(finished, tmp_path):
    from distributed import LocalCluster, get_task_stream

    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, cluster.get_client() as client:
        with get_task_stream(client) as tasks:
            flags = [f"--out={tmp_path}", f"--scheduler={cluster.scheduler_address}", *FLAGS]
            assert main(["study", *flags]) == 0
        assert len(tasks.data) >= 8
    assert_same_study(tmp_path, finished)


def flip_a_byte(data):
    return data[:200] + bytes([data[200] ^ 255]) + data[201:]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-40], lambda b: b"text", flip_a_byte]
)
def test_a_damaged_file_is_named_and_kept(folder, damage, capsys):
    path = folder / "runs" / FIRST
    path.write_bytes(damage(path.read_bytes()))
    before = contents(folder)
    assert main(["study", f"--out={folder}", *FLAGS]) == 2
    assert f"{FIRST} is damaged" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "change, message",
    [
        ({"budget": 700}, r"budget=600 \(not 700\)"),
        ({"stand_in": True}, "stand_in=False"),
        ({"beta": 0.95}, "beta0.9_.*not among"),
    ],
)
def test_other_settings_are_refused(folder, change, message):
    before = contents(folder)
    with pytest.raises(ValueError, match=f"other settings.*{message}"):
        ct.run_study(folder, **SMALL | change)
    assert contents(folder) == before


def test_a_newer_format_a_pickle_and_a_renamed_run_are_refused(folder):
    path = folder / "runs" / FIRST
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"about": json.dumps({"format_version": 2})})
    with pytest.raises(ValueError, match="format version 2.*Upgrade"):
        ct.load_study(folder)
    np.savez(path, **arrays | {"z": np.array([{}], dtype=object)})
    with pytest.raises(ValueError, match="damaged"):
        ct.load_study(folder)
    shutil.copy(path.with_name(FIRST.replace("seed0", "seed1")), path)
    with pytest.raises(ValueError, match="holds the run .*seed1"):
        ct.load_study(folder)


def test_a_folder_in_format_1_opens_whole():
    """These files must never be regenerated: they stand for what users have stored."""
    study = ct.load_study(ROOT / "tests" / "study_format_1")
    assert study.cases == plan("kappa2", 0.9, ("plain", "importance"), 1, 200)
    for run in study.runs:
        assert run.status == "budget" and run.history.sample_size[0] == 10
        assert {len(column) for column in vars(run.history).values()} == {len(run.history)}
        assert (run.history.z[-1] == run.z).all() and run.threshold == run.history.threshold[-1]


@pytest.mark.parametrize(
    "flag, message",
    [("--beta=95", "0.95"), ("--runs=0", "runs"), ("--jobs=0", "jobs"), ("--budget=3", "budget")],
)
def test_bad_flags_create_nothing(tmp_path, capsys, flag, message):
    assert main(["study", f"--out={tmp_path / 'new'}", flag]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_other_folders_are_left_alone(tmp_path):
    (tmp_path / "figures").mkdir()
    with pytest.raises(ValueError, match="would be overwritten"):
        ct.run_study(tmp_path, **SMALL)
    with pytest.raises(ValueError, match="not a study folder"):
        ct.load_study(tmp_path)


def test_cost_to_equal_error_on_power_laws():
    solves = np.geomspace(10, 1e6, 30)
    old, new = (
        Summary(
            [Case("kappa1", 0.9, "plain", 0, 10**6)], [{"solves": solves, "error": c / solves**0.5}]
        )
        for c in (3, 1)
    )
    assert equal_error_ratio(new, old, "solves") == pytest.approx(1 / 9, rel=0.01)
    assert np.isnan(equal_error_ratio(old, new, "solves"))


def test_the_shipped_study_is_whole_and_small():
    cases = plan(("kappa1", "kappa2"), (0.5, 0.9, 0.95, 0.99), ("plain", "importance"), 20, 10**6)
    assert set(shipped("paper").cases) == {replace(case, stand_in=True) for case in cases}
    assert not any(case.stand_in for case in shipped("timing").cases)
    assert sum(path.stat().st_size for path in RESULTS.iterdir()) < 2e6


@pytest.mark.parametrize(
    "name, kappa, beta, method",
    [
        ("paper", "kappa1", 0.99, "plain"),
        ("paper", "kappa2", 0.9, "importance"),
        ("timing", "kappa2", 0.95, "importance"),
        ("savings", "kappa2", 0.5, "gradient-weighted"),
        ("race", "kappa2", 0.95, "learned"),
    ],
)
def test_a_shipped_run_can_be_made_again(tmp_path, name, kappa, beta, method):
    """With the stand-in, so for "timing" and "race" this also compares it with real solves."""
    stored = shipped(name).where(kappa=kappa, beta=beta, method=method, seed=1)
    again = Summary.of(runner.run_cases(tmp_path, [replace(stored.cases[0], stand_in=True)], 1))
    for column in ("sample_size", "solves", "variance", "weight", "error"):
        np.testing.assert_allclose(again.curves[0][column], stored.curves[0][column], 1e-3, 1e-6)


@pytest.mark.parametrize("beta", [0.95, 0.99])
def test_a_million_real_solves_gave_the_run_that_the_stand_in_gave(beta):
    settings = dict(kappa="kappa2", beta=beta, method="importance", seed=0)
    real, quick = (shipped(name).where(**settings) for name in ("full_scale", "paper"))
    assert (real.cases[0].stand_in, quick.cases[0].stand_in) == (False, True)
    np.testing.assert_array_equal(real.curves[0]["solves"], quick.curves[0]["solves"])
    np.testing.assert_allclose(real.curves[0]["error"], quick.curves[0]["error"], rtol=1e-6)
