"""The script runs in a real shell; stand-ins on the PATH play Slurm."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hmc_cli import load_spec, run
from hmc_cli.cli.app import app
from hmc_cli.errors import HmcError, InputError
from hmc_cli.running import slurm
from scripts.checks.run_files import unequal_datasets
from tests.running.support import OSCILLATOR, eventually, write

BASH = shutil.which("bash")


def stand_in(path, body):
    write(path, f"#!{BASH}\n{body}\n").chmod(0o755)
    return path


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    stand_in(folder / "sbatch", f'echo "$@" >> {folder}/calls; cat >> {folder}/scripts; echo "41;site"')
    stand_in(folder / "scontrol", f'echo "$@" >> {folder}/control; echo "MaxArraySize            = 4"')
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


def submit(*arguments):
    return CliRunner().invoke(app, ["submit", *map(str, arguments)], catch_exceptions=False).stdout


def job(script, task=0):
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(task), "SLURM_JOB_ID": "41"}
    return subprocess.Popen([BASH, write(Path("job.sh"), script)], env=environment)


def test_a_dry_run_prints_the_resources_and_submits_nothing(cluster, oscillator):
    options = "--time=2h -p long -A chem --cpus=4 --mem=2gb --max-concurrent=3 --sbatch=--qos=low --dry-run"
    lines = submit(oscillator, *options.split()).splitlines()
    expected = "time=2:00:00 partition=long account=chem cpus-per-task=4 mem=2G array=0-0%3 qos=low requeue"
    assert {f"#SBATCH --{option}" for option in expected.split()} <= set(lines)
    assert not (cluster / "calls").exists()


def test_a_large_study_takes_several_arrays_in_turn(cluster, oscillator):
    assert submit(oscillator, "--set=sweep.replicas=6", "--max-concurrent=2") == "41\n41\n"
    assert (cluster / "calls").read_text() == "--parsable\n--parsable --dependency=afterany:41\n"
    scripts = (cluster / "scripts").read_text()
    assert all(part in scripts for part in ("--array=0-3%2", "--array=0-1%2", "TASK_ID + 4"))


def test_awkward_names_stay_text_and_later_edits_change_nothing(cluster, oscillator, tmp_path):
    name = "-a 'b' $(touch hit) `touch hit`;\n%j {x} é"
    label = "$(touch hit) END_OF_SPECS \\ ' {}"
    spec = write(
        tmp_path / f"{name}.toml", f'label = """{label.replace(chr(92), chr(92) * 2)}"""' + OSCILLATOR
    )
    script = submit(oscillator, spec, f"--output={name}", "--dry-run")
    local = run(spec, "local.h5")
    spec.write_text("spoiled")
    assert job(script, task=1).wait() == 0
    assert unequal_datasets(Path(name, f"{name}.h5"), local) == []
    assert not Path("hit").exists()


@pytest.mark.parametrize(
    ("number", "status", "requeued"),
    [(signal.SIGUSR1, 75, True), (signal.SIGTERM, 75, False), (None, 1, False), (None, 0, False)],
)
def test_only_a_job_that_ran_out_of_time_requeues(cluster, oscillator, monkeypatch, number, status, requeued):
    waiting = f"trap 'exit {status}' USR1 TERM; touch ready; while :; do sleep 0.02; done"
    monkeypatch.setattr(
        sys, "executable", str(stand_in(cluster / "hmc", waiting if number else f"exit {status}"))
    )
    with job(submit(oscillator, "--dry-run")) as process:
        if number:
            eventually(Path("ready").exists)
            process.send_signal(number)
        assert process.wait() == status
    assert ("requeue 41" in (cluster / "control").read_text()) == requeued


@pytest.mark.parametrize("option", ["--partition=a b", "--account=a\nrm", "--mem=lots", "--sbatch=-x\nrm"])
def test_a_bad_resource_is_refused_by_name(cluster, oscillator, option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        submit(oscillator, option)


def test_a_clash_with_a_file_is_found_before_the_queue(cluster, oscillator):
    run(load_spec(oscillator, ["trajectory.steps=3"]))
    with pytest.raises(InputError, match=r"trajectory\.steps"):
        submit(oscillator)


def test_without_slurm_there_is_a_message_and_still_a_dry_run(oscillator, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert slurm.array_size() == slurm.DEFAULT_ARRAY_SIZE
    assert submit(oscillator, "--dry-run").startswith("#!/bin/bash")
    with pytest.raises(HmcError, match="Slurm is not available"):
        submit(oscillator)


@pytest.mark.skipif(
    not (os.environ.get("HMC_TEST_SLURM") and shutil.which("slurmctld")),
    reason="the check against a real Slurm needs its daemons, root and HMC_TEST_SLURM=1",
)
def test_against_a_real_slurm(configs):
    command = [sys.executable, "-m", "scripts.checks.slurm", "--short"]
    assert subprocess.run(command, cwd=configs.parent).returncode == 0
