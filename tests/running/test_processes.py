"""The real command, with real signals."""

import json
import os
import signal
from pathlib import Path

import h5py
import pytest

from hmc_cli import load_spec, run
from hmc_cli.running.status import status_of
from hmc_cli.storage.reader import open_run
from scripts.checks.run_files import unequal_datasets
from tests.running.support import ENDLESS, OSCILLATOR, eventually, launched, stored_moves, write

SWEEP = OSCILLATOR + '[sweep]\n"ensemble.temperature" = [1.0, 2.0]\nreplicas = 2\n'


@pytest.mark.slow
def test_kills_and_signals_leave_the_uninterrupted_run(oscillator, tmp_path):
    path = tmp_path / "well.h5"
    with launched(tmp_path, oscillator, *ENDLESS) as process:
        eventually(lambda: len(list(tmp_path.iterdir())) > 1)  # While the file is being created.
    with launched(tmp_path, oscillator, *ENDLESS) as process:
        eventually(lambda: stored_moves(path))
        assert status_of(path).status == "running"
        with pytest.raises(Exception, match="already being written"):
            run(load_spec(oscillator, [setting.removeprefix("--set=") for setting in ENDLESS]))
    assert status_of(path).status == "stopped"
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        with launched(tmp_path, oscillator, *ENDLESS) as process:
            eventually(lambda: open_run(path).session["pid"] == process.pid)
            process.send_signal(number)
            assert process.wait() == 75
            assert "stopped at move" in process.stderr.read()
    spec = load_spec(oscillator, {"run.moves": stored_moves(path) + 10, "trajectory.steps": 2000})
    assert unequal_datasets(run(spec), run(spec, "whole.h5")) == []
    assert sorted(os.listdir()) == ["well.h5", "well.toml", "whole.h5"]


def test_a_signal_during_the_first_compile_leaves_a_valid_file(argon, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with launched(tmp_path, argon, env=cold) as process:
        eventually(Path("argon.h5").exists)
        process.terminate()
        assert process.wait() == 75
    with h5py.File("argon.h5") as file:
        assert (file["progress"].attrs["status"], file["progress"].attrs["warmup_done"]) == ("stopped", 0)


def test_the_wall_time_stops_a_pool_and_status_lists_what_is_left(hmc, hmc_process, tmp_path):
    write(tmp_path / "study.toml", SWEEP)
    done = hmc_process("run", "study.toml", *ENDLESS, "--jobs=2", "--max-wall-time=0.5s")
    assert (done.returncode, done.stdout) == (75, "")
    assert "2 stopped, 2 not started" in done.stderr
    runs = json.loads(hmc("status", "study.toml", "--format=json").stdout)["runs"]
    assert [each["status"] for each in runs] == ["stopped", "stopped", "pending", "pending"]


def test_a_killed_worker_is_replaced_and_workers_die_with_their_parent(tmp_path):
    spec = write(tmp_path / "study.toml", SWEEP)
    first, second = Path("study/study_T-1_r1.h5"), Path("study/study_T-1_r2.h5")
    with launched(tmp_path, spec, *ENDLESS, "--jobs=1") as process:
        eventually(first.exists)
        os.kill(open_run(first).session["pid"], signal.SIGKILL)
        eventually(second.exists)
        process.kill()
        assert "its process was killed" in process.stderr.read()  # Returns once no worker holds the pipe.
    eventually(lambda: status_of(second).status == "stopped")


@pytest.mark.slow
def test_one_bad_run_spares_the_rest_and_the_same_command_finishes(hmc_process, tmp_path):
    spec = write(tmp_path / "study.toml", SWEEP)
    junk = write(tmp_path / "study" / "study_T-1_r2.h5", "junk")
    done = hmc_process("run", spec, "--jobs=2")
    assert done.returncode == 2
    assert "3 done" in done.stderr and junk.name in done.stderr
    junk.unlink()
    before = {path: path.read_bytes() for path in junk.parent.iterdir()}
    assert len(run(spec, jobs=1)) == 4
    assert {path: path.read_bytes() for path in before} == before
    assert hmc_process("run", spec, "--task=1", "-o", "alone").returncode == 0
    assert os.listdir("alone") == [junk.name]
    assert unequal_datasets(junk, Path("alone", junk.name)) == []
