import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from helpers import ROOT, assert_same_run
from matplotlib.figure import Figure
from PIL import Image
from threadpoolctl import threadpool_limits

import cvar_tutorial as ct
from cvar_tutorial.cli import main
from cvar_tutorial.study import command, runner, store, versions, workers
from cvar_tutorial.study.plan import plan
from cvar_tutorial.study.summary import Summary

SMALL = dict(kappa="kappa2", beta=0.9, runs=4, budget=600)
FLAGS = [f"--{name}={value}" for name, value in SMALL.items()]
FIRST = "kappa2_beta0.9_plain_seed0.npz"
RELEASED = dict(kappa="kappa2", beta=0.9, method=("plain", "control-variate"), runs=1, budget=200)
TINY = ["--kappa=kappa2", "--beta=0.9", "--method=plain", "--runs=1", "--budget=100"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "mon étude"
    ct.run_study(folder, **SMALL)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests" / "released" / "1.0" / "study", tmp_path / "released")


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of a small study's time."""
    figures = dict.fromkeys(("sample_size_and_variance", "error", "time"), b"a picture")
    monkeypatch.setattr("cvar_tutorial.study.figures.study_figures", lambda _: figures)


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
def test_kill_and_resume_with_other_workers(finished, tmp_path, stop, jobs, undrawn):
    study = [sys.executable, "-m", "cvar_tutorial", "study", f"--out={tmp_path}", *FLAGS]
    process = subprocess.Popen(
        [*study, f"--jobs={jobs}"],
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
    assert main(["study", f"--out={tmp_path}", *FLAGS, f"--jobs={3 - jobs}"]) == 0
    assert_same_study(tmp_path, finished)
    assert not list(tmp_path.glob("runs/*.partial"))


@pytest.mark.skipif(os.name != "posix", reason="pauses a process")
def test_a_folder_in_use_is_refused_and_a_kill_frees_it(tmp_path, capsys, undrawn):
    flags = ["study", f"--out={tmp_path}", *TINY]
    long = [sys.executable, "-m", "cvar_tutorial", *flags, "--budget=1000000"]
    with subprocess.Popen(long, stderr=subprocess.PIPE) as first:
        try:
            printed = b""
            while b"0/1" not in printed:  # the progress bar, which starts once the lock is held
                more = first.stderr.read1()
                assert more, f"the command ended before its first run: {printed}"
                printed += more
            first.send_signal(signal.SIGSTOP)
            assert main(flags) == 2
        finally:
            first.kill()
    assert f"{tmp_path} is in use" in capsys.readouterr().err
    assert main(flags) == 0
    assert [case.budget for case in ct.load_study(tmp_path).cases] == [100]


def test_the_lock_covers_the_summary_and_figures(tmp_path, monkeypatch, undrawn):
    flags, statuses = ["study", f"--out={tmp_path}", *TINY], []
    monkeypatch.setattr(command, "write_derived", lambda *_: statuses.append(main(flags)))
    assert main(flags) == 0 and statuses == [2]


@pytest.mark.parametrize("count", [1, 2])
def test_a_dask_cluster_does_the_work_and_gives_the_same_runs(finished, tmp_path, count, undrawn):
    from distributed import LocalCluster, get_task_stream

    options = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    options |= dict(processes=count > 1, protocol="tcp://")  # starting a process is slow
    with LocalCluster(n_workers=count, **options) as cluster, cluster.get_client() as client:
        with get_task_stream(client) as tasks:
            flags = [f"--out={tmp_path}", f"--scheduler={cluster.scheduler_address}", *FLAGS]
            assert main(["study", *flags]) == 0
        assert len(tasks.data) >= 8
    assert_same_study(tmp_path, finished)


def test_a_worker_without_this_release_is_named(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "versions", lambda: __import__("a_module_of_a_later_release"))
    options = dict(n_workers=1, processes=False, host="127.0.0.1", dashboard_address=None)
    options["protocol"] = "tcp://"
    with LocalCluster(**options) as cluster, pytest.raises(ValueError, match="workers need cvar"):
        ct.run_study(tmp_path / "new", scheduler=cluster.scheduler_address, **SMALL)
    assert not (tmp_path / "new").exists()


def test_a_scheduler_that_is_lost_is_named_and_the_runs_are_kept(tmp_path, monkeypatch, capsys):
    from distributed import LocalCluster

    def save_and_close(*arguments):
        store.save_run(*arguments)
        cluster.close()

    monkeypatch.setattr(runner, "save_run", save_and_close)
    options = dict(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(processes=False, protocol="tcp://", **options) as cluster:
        address = cluster.scheduler_address
        assert main(["study", f"--out={tmp_path}", f"--scheduler={address}", *FLAGS]) == 2
    assert f"{address} lost a run" in capsys.readouterr().err
    assert 0 < len(ct.load_study(tmp_path).runs) < 8


def test_the_table_gives_beta_in_full_and_tells_of_early_ends(tmp_path, capsys, undrawn):
    flags = ["--kappa=kappa2", "--beta=0.999999999", "--runs=1", "--budget=200"]
    assert main(["study", f"--out={tmp_path}", *flags]) == 0
    table = capsys.readouterr().out
    early = [run for run in ct.load_study(tmp_path).runs if run.status != "budget"]
    assert table.splitlines()[1].split()[1] == "0.999999999"
    assert table.count("ended early") == len(early) > 0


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
    [
        ("--beta=95", "0.95"),
        ("--runs=0", "runs"),
        ("--jobs=0", "jobs"),
        ("--budget=3", "budget"),
        ("--runs=1000000000", "at most 100,000 runs"),
        ("--runs=6251", "each of 16 combinations"),
        ("--budget=1e30", "at most 1,000,000,000 solves"),
        ("--scheduler=nonsense://", "no Dask scheduler"),
    ],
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


@pytest.mark.parametrize("name", ["summary.npz", "figures", "figures/error.png", "figures/my.png"])
def test_a_runs_folder_does_not_make_a_folder_a_study(tmp_path, name):
    for path in (tmp_path / "runs" / "log.txt", tmp_path / name):
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"{name.split('/')[0]} is not .* would be overwritten"):
        ct.run_study(tmp_path, **SMALL)
    assert contents(tmp_path) == before


def add_an_array(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays, mine=[1.0])


def link_to_nothing(path):
    path.unlink()
    path.symlink_to("elsewhere")


@pytest.mark.parametrize("which, settings", [("folder", SMALL), ("released", RELEASED)])
@pytest.mark.parametrize(
    "name, change",
    [
        ("summary.npz", lambda path: np.savez(path, mine=[1.0])),
        ("summary.npz", add_an_array),
        ("summary.npz", link_to_nothing),
        ("figures/time.png", lambda path: Figure((9.2, 3.9)).savefig(path, dpi=100)),
        ("figures/error.png", lambda path: Image.open(path).rotate(180).save(path)),
    ],
)
def test_a_file_that_the_user_replaced_is_named_and_kept(request, which, settings, name, change):
    folder = request.getfixturevalue(which)
    change(folder / name)
    before = contents(folder)
    with pytest.raises(ValueError, match=f"{os.path.basename(name)} is not as this study wrote"):
        ct.run_study(folder, **settings | {"runs": 5})
    assert contents(folder) == before


def test_a_file_that_appears_during_the_runs_is_kept(tmp_path, monkeypatch, undrawn):
    def save_and_intrude(*arguments):
        store.save_run(*arguments)
        (tmp_path / "summary.npz").write_text("mine")

    monkeypatch.setattr(runner, "save_run", save_and_intrude)
    assert main(["study", f"--out={tmp_path}", *TINY]) == 2
    assert (tmp_path / "summary.npz").read_text() == "mine"
    assert len(ct.load_study(tmp_path).runs) == 1


def test_a_released_folder_extends_and_loses_nothing(released, undrawn):
    retouched = released / "figures" / "error.png"  # saved so that it passes for the study's own
    Image.open(retouched).rotate(180).save(retouched, dpi=(100, 100))
    (released / "figures" / "mine.png").write_text("mine")
    before, runs = contents(released), contents(released / "runs")
    with pytest.warns(UserWarning, match=r"2 by cvar-tutorial 1\.0; 2 by .*numpy.*been corrected"):
        study = ct.run_study(released, **RELEASED | {"runs": 2})
    assert study.versions == [{}, versions.versions()] * 2
    assert runs.items() <= contents(released / "runs").items()
    assert len(Summary.load(released / "summary.npz").cases) == 4
    assert (released / "figures" / "mine.png").read_text() == "mine"
    assert {data for _, data in before.values()} <= {d for _, d in contents(released).values()}
    copies = contents(released / "replaced")
    with pytest.warns(UserWarning, match="mixes"):
        ct.run_study(released, **RELEASED | {"runs": 3})
    assert len(copies) == 4 and contents(released / "replaced") == copies


def test_versions_are_recorded_and_a_mixture_is_told(folder, monkeypatch, capsys, undrawn):
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    for made_with in ct.load_study(folder).versions:
        assert (made_with["cvar-tutorial"], made_with["numpy"]) == (release, np.__version__)
    with np.load(folder / "runs" / FIRST) as archive:  # so release 1.0 reads it too
        assert json.loads(str(archive["about"]))["format_version"] == 1
    monkeypatch.setattr(versions, "RELEASE", "9.0")
    assert main(["study", f"--out={folder}", *FLAGS]) == 0
    assert "mixes" not in capsys.readouterr().err
    assert main(["study", f"--out={folder}", *FLAGS, "--runs=5"]) == 0
    told = capsys.readouterr().err
    assert f"8 by cvar-tutorial {release}" in told and "2 by cvar-tutorial 9.0" in told
    assert told.index("mixes") < told.index("8/10")  # before the work is done


def test_a_worker_with_other_versions_is_told(folder, monkeypatch, undrawn):
    theirs = versions.versions() | {"numpy": "0.1"}
    monkeypatch.setattr(runner, "_run_with_versions", lambda case: (*runner.run_case(case), theirs))
    with pytest.warns(UserWarning, match="2 by cvar-tutorial [^;]*numpy 0.1"):
        ct.run_study(folder, **SMALL | {"runs": 5})


@pytest.mark.parametrize("writes", range(6))
def test_a_full_disk_names_the_file_and_leaves_no_half(
    tmp_path, monkeypatch, capsys, undrawn, writes
):
    """The disk fills at the run, the summary, the list of digests, and each figure."""
    room = list(range(writes))

    def fsync(descriptor):
        if not room:
            os.ftruncate(descriptor, 3)
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert main(["study", f"--out={tmp_path}", *TINY]) == 2
    name = [FIRST, "summary.npz", ".written", "variance.png", "error.png", "time.png"][writes]
    told = capsys.readouterr().err
    assert "No space left" in told and told.endswith(f"{name}'\n")
    assert len([path for path in contents(tmp_path) if path.name != ".lock"]) == writes
    assert main(["study", f"--out={tmp_path}", *TINY]) == 0


@pytest.mark.parametrize("flags", [["study", *TINY, "--out"], ["copy"]], ids=["study", "copy"])
def test_a_name_that_the_terminal_cannot_print(tmp_path, monkeypatch, flags, undrawn):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main([*flags, str(tmp_path / "Δ опыт")]) == 0
    assert rb"\u0394" in sys.stdout.buffer.getvalue()
    assert len(list((tmp_path / "Δ опыт").iterdir())) > 3
