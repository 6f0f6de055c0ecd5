import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli import analyze, load_spec, run
from hmc_cli.errors import InputError
from hmc_cli.report import progress
from hmc_cli.resolve import memory
from hmc_cli.running import batch
from hmc_cli.running.batch import Summary
from hmc_cli.running.cpus import available_cpus, share
from hmc_cli.running.durations import clock, parse_duration
from hmc_cli.running.events import Advance, Outcome
from hmc_cli.running.plan import plan
from tests.running.support import write


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "90": 90, "0.5": 0.5, "10m": 600, " 10 Min ": 600, "1h30m": 5400, "1.5 hours": 5400, "2d": 172800,
        "1:30": 90, "1:30:00": 5400, "1-12": 129600, "1-00:01": 86460, "1-00:00:01": 86401,
    }.items(),
)  # fmt: skip
def test_durations(text, seconds):
    assert parse_duration(text, "--time") == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "nan", "inf", "1e999", "1,5h", "10 parsecs", "1:2:3:4", "h"])
def test_bad_durations_name_the_option(text):
    with pytest.raises(InputError, match="--time"):
        parse_duration(text, "--time")


@given(st.integers(1, 10**8))
def test_a_clock_reads_back(seconds):
    assert parse_duration(clock(seconds), "--time") == seconds


@given(st.integers(1, 256), st.integers(1, 1000), st.none() | st.integers(1, 256))
def test_defaults_never_oversubscribe(cpus, runs, threads):
    threads = threads and min(threads, cpus)
    jobs, each = share(cpus, runs, None, threads)
    assert 1 <= jobs <= runs and jobs * max(each, threads or 1) <= cpus


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, {}, 64),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ({}, {"SLURM_CPUS_ON_NODE": "128"}, 64),
        ({"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, {}, 2),
        ({"cpu.max": "50000 100000"}, {}, 1),
        ({"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, {}, 3),
        ({"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, {}, 64),
    ],
)
def test_cpus_follow_the_tightest_limit(tmp_path, monkeypatch, files, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.setenv(name, slurm.get(name, ""))
    groups = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (groups | {"proc/self/cgroup": "3:cpu,cpuacct:/job\n2:memory:/\n0::/a/b\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cpus(tmp_path) == expected


def test_where_files_go(oscillator):
    def paths(output, *settings):
        return [str(task.path) for task in plan([load_spec(oscillator, settings)], output and Path(output))]

    assert [paths(None), paths("a/b.h5"), paths("a")] == [["well.h5"], ["a/b.h5"], ["a/well.h5"]]
    assert paths(None, "sweep.replicas=2") == ["well/well_r1.h5", "well/well_r2.h5"]
    assert paths("a", "sweep.replicas=2") == ["a/well_r1.h5", "a/well_r2.h5"]
    with pytest.raises(InputError, match="name a folder"):
        paths("a.h5", "sweep.replicas=2")


def test_impossible_batches_make_no_file(oscillator, argon, tmp_path):
    twin = write(tmp_path / "other" / "well.toml", oscillator.read_text())
    with pytest.raises(InputError, match=r"both write well\.h5"):
        run([oscillator, twin])
    with pytest.raises(InputError, match="cutoff"):
        run([oscillator, load_spec(argon, ["system.cutoff=2 nm"])])
    with pytest.raises(InputError, match="from 0 to 0"):
        plan([load_spec(oscillator)], None, [1])
    with pytest.raises(InputError, match="cannot write"):
        run(oscillator, oscillator / "inside.h5")
    assert list(tmp_path.rglob("*.h5*")) == []


@pytest.mark.parametrize(
    ("statuses", "expected"),
    {"done unchanged": 0, "done": 75, "done stopped": 75, "stopped refused": 2, "refused failed": 1}.items(),
)
def test_the_exit_status_is_the_worst_of_the_runs(statuses, expected):
    outcomes = [Outcome(Path(), status) for status in statuses.split()]
    assert Summary([Path("a"), Path("b")], outcomes).exit_status == expected


def test_a_days_log_is_short_plain_and_tells_the_time_left(monkeypatch, capsys):
    log = progress.Log()
    for second in range(0, 86_400, 5):
        monkeypatch.setattr(progress.time, "monotonic", lambda second=second: second)
        log(Advance(Path("a\x1b[2J.h5"), "sampling", second, 86_400, 0.7))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == r"a\x1b[2J.h5: sampling 10/86,400, acceptance 0.70, 23:59:50 left"
    assert len(lines) < 200


def test_a_bar_shows_a_name_as_text(capsys):
    bars = progress.Bars(runs=2)
    bars(Advance(Path("[red]a.h5"), "sampling", 5, 10, 0.7))
    bars.progress.console.print(bars.progress.get_renderable())
    shown = capsys.readouterr().err
    assert "[red]a" in shown and "5/10, acceptance 0.70" in shown and "0/2" in shown


@pytest.mark.parametrize(("gigabytes", "asked", "expected"), [(100, None, 4), (2, None, 2), (2, 3, 3)])
def test_no_more_runs_go_side_by_side_than_fit_in_memory(argon, monkeypatch, gigabytes, asked, expected):
    started = []
    monkeypatch.setattr(batch, "available_cpus", lambda: 8)
    monkeypatch.setattr(memory, "memory_available", lambda: gigabytes * 10**9)
    monkeypatch.setattr(batch, "run_in_pool", lambda tasks, jobs, *_: started.append(jobs) or [])
    run(load_spec(argon, {"system.species.Ar.count": 10**6, "sweep.replicas": 4}), jobs=asked)
    assert started == [expected]


def test_tuned_settings_are_shown_and_reported(argon, capsys):
    spec = load_spec(argon, {"trajectory.time_step": "auto", "run.warmup": 200})
    (tuned,) = analyze(run(spec, progress=True)).to_dict()["runs"][0]["tuned"]
    assert (
        f"tuned time_step = {tuned['time_step']['value']:.4g} ps, guide_cutoff = " in capsys.readouterr().err
    )
    assert tuned["steps"]["value"] == 4
