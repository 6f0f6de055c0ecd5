import errno
import os
import shutil
import threading
from pathlib import Path

import h5py
import pytest

from hmc_cli import load_spec, run
from hmc_cli.chain.chain import Chain
from hmc_cli.errors import HmcError, InputError
from hmc_cli.running import driver
from hmc_cli.running.events import Advance
from hmc_cli.running.plan import Options, plan
from hmc_cli.running.runner import execute
from hmc_cli.running.status import status_of
from hmc_cli.running.stopping import Stop
from hmc_cli.storage.reader import open_run
from scripts.checks.run_files import unequal_datasets
from tests.running.support import ARGON, write


def attempt(spec, output="run.h5", stop_when=lambda event: False, stop=None):
    stop = stop or Stop()

    def listen(event):
        if isinstance(event, Advance) and stop_when(event):
            stop.expire()

    return execute(plan([spec], Path(output))[0], Options(1, None, False), stop, listen)


@pytest.mark.parametrize("every", [None, 1, 7, 10])
def test_an_extended_run_is_the_uninterrupted_one(argon, every):
    for moves in (3, 20, 50):
        run(load_spec(argon, {"run.moves": moves, "output.frames_every": every}), "extended.h5")
    whole = run(load_spec(argon, {"output.frames_every": every}))
    assert unequal_datasets(Path("extended.h5"), whole) == []
    expected = sorted({*range(every or 50, 51, every or 50), 50})
    assert [frame.move for frame in open_run(whole).configurations()] == expected


def test_another_seed_is_not(argon):
    assert "moves/delta_h" in unequal_datasets(run(argon), run(load_spec(argon, ["run.seed=3"]), "other.h5"))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"ensemble.pressure": "40 MPa", "output.frames_every": 4},
        {"trajectory.time_step": "auto", "trajectory.steps": "auto", "run.warmup": 200},
    ],
)
def test_a_run_stopped_again_and_again_is_the_uninterrupted_one(argon, settings, monkeypatch):
    spec, positions = load_spec(argon, settings), []
    whole = run(spec)
    for phase, done in (("starting", 0), ("warm-up", 1), ("warm-up", 30), ("sampling", 1), ("sampling", 9)):
        outcome = attempt(spec, stop_when=lambda event, p=phase, d=done: event.phase == p and event.done >= d)
        assert outcome.status == status_of(outcome.path).status == "stopped"
        positions.append(outcome.text)
    assert "in warm-up" in positions[1] and "at move 1 of 50" in positions[3]
    assert attempt(spec).status == "done"
    assert unequal_datasets(Path("run.h5"), whole) == []


def test_a_finished_file_is_left_alone(oscillator):
    before = run(oscillator, "run.h5").read_bytes()
    assert "already finished" in attempt(load_spec(oscillator)).text
    assert "more than run.moves = 10" in attempt(load_spec(oscillator, ["run.moves=10"])).text
    assert Path("run.h5").read_bytes() == before


def test_a_different_spec_is_refused_by_key_unless_overwriting(oscillator):
    before = run(oscillator).read_bytes()
    other = load_spec(oscillator, ["trajectory.steps=3", "run.seed=6", "run.moves=400"])
    with pytest.raises(InputError, match=r"in trajectory\.steps, run\.seed\. .*--overwrite"):
        run(other)
    assert Path("well.h5").read_bytes() == before
    assert open_run(run(other, overwrite=True)).moves == 400


def test_a_foreign_file_is_kept_and_an_empty_one_is_not(oscillator):
    Path("well.h5").write_text("notes")
    with pytest.raises(InputError, match=r"not an HDF5 file.*--overwrite"):
        run(oscillator)
    assert Path("well.h5").read_text() == "notes"
    Path("well.h5").write_text("")
    assert open_run(run(oscillator)).complete


def test_a_new_label_and_other_units_cost_nothing(argon):
    run(load_spec(argon, ["run.moves=20"]), "run.h5")
    run(load_spec(argon, ["label=Mine", "trajectory.time_step=0.03 ps"]), "run.h5")
    assert unequal_datasets(Path("run.h5"), run(argon)) == []
    assert open_run("run.h5").info.label == "Mine"
    assert open_run(run(load_spec(argon, ["label=Ours"]), "run.h5")).info.label == "Ours"


def test_a_drawn_seed_is_stored_and_goes_on(oscillator):
    for moves in (100, 300):
        run(load_spec(oscillator, {"run.seed": None, "run.moves": moves}), "drawn.h5")
    with h5py.File("drawn.h5") as file:
        seed = int(file.attrs["seed"])
    assert unequal_datasets(Path("drawn.h5"), run(load_spec(oscillator, {"run.seed": seed}))) == []
    assert unequal_datasets(Path("drawn.h5"), run(load_spec(oscillator, {"run.seed": None}), "again.h5"))


def test_a_run_outlives_its_start_file(argon, tmp_path):
    earlier = run(argon)

    def spec(start, moves):
        return load_spec(argon, {"system.start": start, "run.moves": moves})

    whole = run(spec(earlier, 30), "whole.h5")
    run(spec("argon.h5", 10), "moved.h5")
    run(spec(shutil.copy(earlier, tmp_path / "copy.h5"), 20), "moved.h5")
    with pytest.raises(InputError, match=r"system\.start"):
        run(spec(whole, 30), "moved.h5")
    run(spec("argon.h5", 10), earlier, overwrite=True)  # Its own start.
    assert unequal_datasets(run(spec("argon.h5", 30), earlier), whole) == []
    earlier.unlink()
    assert unequal_datasets(run(spec("argon.h5", 30), "moved.h5"), whole) == []


def test_a_moved_spec_resumes(argon, tmp_path):
    run(load_spec(argon, ["run.moves=20"]))
    assert open_run(run(write(tmp_path / "elsewhere" / "argon.toml", ARGON))).moves == 50


def test_a_resume_keeps_its_threads_on_any_number_of_cpus(argon):
    def threads_used(moves, cpus, threads=None):
        (task,) = plan([load_spec(argon, {"run.moves": moves})], None)
        return open_run(execute(task, Options(cpus, threads, False), Stop(), print).path).session["threads"]

    assert [threads_used(1, 1, 2), threads_used(2, 8), threads_used(3, 1)] == [2, 2, 2]


def test_a_block_that_will_not_end_is_given_up(oscillator, monkeypatch):
    stop, release = Stop(), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(driver, "GRACE_SECONDS", 0.1)
        patch.setattr(Chain, "sample", lambda *_: (stop.expire(), release.wait()))
        assert attempt(load_spec(oscillator), stop=stop).status == "stopped"
    release.set()
    assert status_of(Path("run.h5")).message == ""
    assert unequal_datasets(run(oscillator, "run.h5"), run(oscillator)) == []


def test_a_full_disk_keeps_the_last_checkpoint(oscillator, monkeypatch):
    spec, pwrite = load_spec(oscillator, ["run.moves=100000"]), os.pwrite

    def small_disk(descriptor, data, offset):
        if offset > 3_000_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, data, offset)

    with monkeypatch.context() as patch, pytest.raises(HmcError, match=r"No space left.*resumes"):
        patch.setattr(os, "pwrite", small_disk)
        run(spec, "run.h5")
    assert status_of(Path("run.h5")).status == "failed"
    assert 0 < open_run("run.h5").moves < 100_000
    assert unequal_datasets(run(spec, "run.h5"), run(spec)) == []


def test_a_writer_that_was_overtaken_leaves_the_file_to_its_successor(oscillator):
    def another_commits(event):
        if event.phase == "starting":
            with h5py.File("run.h5", "r+") as file:
                file["commits"][()] += 1
            theirs.append(Path("run.h5").read_bytes())

    theirs = []
    assert "gave way" in attempt(load_spec(oscillator), stop_when=another_commits).text
    assert [Path("run.h5").read_bytes()] == theirs


def test_a_box_that_would_shrink_too_far_fails_for_good(argon):
    spec = load_spec(argon, ["ensemble.pressure=2000 MPa", "system.cutoff=0.86 nm", "run.moves=20000"])
    first = attempt(spec)
    assert first.status == status_of(first.path).status == "failed"
    assert "cutoff" in first.text
    assert attempt(spec) == first


def test_replicas_share_a_state_point_and_other_settings_do_not(argon):
    def key(name, *settings):
        return open_run(run(load_spec(argon, ["run.moves=1", *settings]), f"{name}.h5")).info.state_point

    base = key("base")
    assert key("same", "run.seed=9", "trajectory.time_step=0.03 ps") == base
    assert key("other", "trajectory.time_step=31 fs") != base
