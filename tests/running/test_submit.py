"""The script runs in a real shell; stand-ins on the PATH play Slurm."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

from hmc_cli import load_spec, run
from hmc_cli.cli.app import app
from hmc_cli.errors import HmcError, InputError
from hmc_cli.running import slurm
from hmc_cli.running.plan import checked, plan
from hmc_cli.running.queued import with_frozen_inputs
from hmc_cli.storage.reader import open_run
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
    """Slurm gives one task of an array the array's own id; here they all have it."""
    ids = {"SLURM_ARRAY_TASK_ID": str(task), "SLURM_ARRAY_JOB_ID": "41", "SLURM_JOB_ID": "41"}
    environment = os.environ | ids
    return subprocess.Popen([BASH, write(Path("job.sh"), script)], env=environment)


def test_a_dry_run_prints_the_resources_and_submits_nothing(cluster, oscillator):
    options = "--time=2h -p long -A chem --cpus=4 --mem=2gb --max-concurrent=3 --sbatch=--qos=low --dry-run"
    lines = submit(oscillator, *options.split()).splitlines()
    expected = "time=2:00:00 partition=long account=chem cpus-per-task=4 mem=2G array=0-0%3 qos=low requeue"
    assert {f"#SBATCH --{option}" for option in expected.split()} <= set(lines)
    assert not (cluster / "calls").exists()


def test_a_large_study_takes_several_arrays_in_turn(cluster, oscillator):
    assert submit(oscillator, "--set=sweep.replicas=6", "--max-concurrent=2") == "41\n41\n"
    first, second = (cluster / "calls").read_text().splitlines()
    assert "--dependency" not in first and second.endswith("--dependency=afterany:41")
    scripts = (cluster / "scripts").read_text()
    assert all(part in scripts for part in ("--array=0-3%2", "--array=0-1%2", "runs=(4 5)"))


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
    assert requeues(cluster) == (["requeue 41_0"] if requeued else [])


def requeues(cluster):
    return [line for line in (cluster / "control").read_text().splitlines() if line.startswith("requeue")]


def test_only_jobs_that_stall_in_a_row_give_up(cluster, oscillator, monkeypatch):
    body = "if [[ -e advance ]]; then rm advance .well-41_0.stalls; fi; exit 75"
    monkeypatch.setattr(sys, "executable", str(stand_in(cluster / "hmc", body)))
    script = submit(oscillator, "--dry-run")
    assert [job(script).wait() for _ in range(2)] == [75, 75]
    Path("advance").touch()
    assert [job(script).wait() for _ in range(4)] == [75, 75, 75, 1]
    assert len(requeues(cluster)) == 5
    assert not list(Path().glob(".*.stalls"))


def test_progress_is_a_move_that_the_file_did_not_have(hmc, oscillator):
    marker = Path("marker")
    for stays in (False, True):
        marker.touch()
        assert hmc("run", oscillator, f"--remove-on-progress={marker}").returncode == 0
        assert marker.exists() == stays


def test_options_reach_the_command_line_where_the_environment_cannot_override_them(cluster, oscillator):
    submit(oscillator, "--account=chem", "--sbatch=--qos=low")
    assert {"--account=chem", "--qos=low", "--requeue"} <= set((cluster / "calls").read_text().split())
    assert "--checkpoint-interval=60 " in (cluster / "scripts").read_text()


@pytest.mark.parametrize(
    ("typed", "words", "directives"),
    [
        ("--comment=two words", ["--comment=two words"], ['--comment="two words"']),
        ("--comment 'a -b'", ["--comment=a -b"], ['--comment="a -b"']),
        ("--comment=it's #1", ["--comment=it's #1"], ['--comment="it\'s #1"']),
        ('--comment=a"b\\c', ['--comment=a"b\\c'], ['--comment="a\\"b\\\\c"']),
        ("-C a&b --hold --nice=-5", ["-Ca&b", "--hold", "--nice=-5"], ["-Ca&b", "--hold", "--nice=-5"]),
        ("--export=ALL,A=b c", ["--export=ALL,A=b c"], ['--export=ALL,A="b c"']),
    ],
)
def test_an_sbatch_value_stays_one_word(oscillator, typed, words, directives):
    (array,) = slurm.arrays([load_spec(oscillator)], [[0]], [], slurm.Resources(extra=[typed]), 4)
    assert array.options[-len(words) :] == words
    assert "".join(f"#SBATCH {directive}\n" for directive in directives) in array.script


def test_finished_runs_are_not_submitted_again(cluster, hmc, oscillator):
    study = (oscillator, "--set=sweep.replicas=4")
    for task in (0, 2):
        hmc("run", *study, f"--task={task}")
    assert "runs=(1 3)\n" in submit(*study, "--dry-run")
    assert "runs=(0 1 2 3)\n" in submit(*study, "--set=run.moves=400", "--dry-run")
    for task in (1, 3):
        hmc("run", *study, f"--task={task}")
    assert submit(*study) == ""
    assert not (cluster / "calls").exists()


def test_a_task_can_do_several_runs(cluster, oscillator):
    script = submit(oscillator, "--set=sweep.replicas=4", "--max-jobs=3", "--dry-run")
    assert "--array=0-2\n" in script
    assert job(script, task=0).wait() == 0
    assert sorted(open_run(path).info.replica for path in Path("well").iterdir()) == [1, 4]


def test_the_runs_of_a_task_each_have_its_cpus_and_memory(cluster, hmc, oscillator, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(stand_in(cluster / "hmc", 'printf "%s\\n" "$@" > words')))
    options = "--set=sweep.replicas=4 --memory=1G --cpus=4 --max-jobs=1 --dry-run"
    assert job(submit(oscillator, *options.split())).wait() == 0
    words = Path("words").read_text().splitlines()
    monkeypatch.setattr("hmc_cli.running.batch.available_cpus", lambda: 4)
    monkeypatch.setattr("hmc_cli.running.batch.run_in_pool", pool := Mock(return_value=[]))
    hmc("run", "--set=sweep.replicas=4", *words[words.index("--stdin") + 1 :])
    tasks, at_once, each, *_ = pool.call_args.args
    assert (len(tasks), at_once, each.cpus) == (4, 1, 4)


def test_a_limit_on_submitted_jobs_names_its_remedy(cluster, oscillator):
    stand_in(cluster / "sbatch", "echo 'sbatch: error: AssocMaxSubmitJobLimit' >&2; exit 1")
    with pytest.raises(HmcError, match="--max-jobs"):
        submit(oscillator)


def test_a_start_file_may_change_while_its_job_waits(cluster, argon):
    cells = 0.6 * np.indices((3, 3, 3)).reshape(3, -1).T
    start = write(Path("start.xyz"), "27\n\n" + "".join(f"Ar {x} {y} {z}\n" for x, y, z in 10 * cells))
    settings = ["system.start=start.xyz", "system.species.Ar.count=27", "system.density=0.3 g/cm^3"]
    settings.append("sweep.replicas=2")
    planned = plan([load_spec(argon, settings)], None)
    expected = vars(checked(planned, overwrite=False)[0].inputs.start)
    submit(argon, *(f"--set={setting}" for setting in settings))
    start.write_text("spoiled")
    (frozen,) = Path().glob("*.starts")
    assert f"--frozen-starts={frozen}" in (cluster / "scripts").read_text()
    for task in checked(with_frozen_inputs(planned, frozen), overwrite=False):
        np.testing.assert_equal(vars(task.inputs.start), expected)
    frozen.unlink()
    with pytest.raises(InputError, match="submit again"):
        with_frozen_inputs(planned, frozen)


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
