import threading
from pathlib import Path

import pytest

from hmc_cli import load_spec, run
from hmc_cli.chain.chain import Chain
from hmc_cli.errors import InputError
from hmc_cli.running import driver
from hmc_cli.running.plan import Options, plan
from hmc_cli.running.runner import execute
from hmc_cli.running.stopping import Stop
from hmc_cli.storage.reader import open_run
from hmc_cli.storage.writer import RunWriter
from scripts.checks.run_files import unequal_datasets


@pytest.fixture
def commits(monkeypatch):
    """The moves at each commit, where only the clock calls for one."""
    made, commit = [], RunWriter.commit

    def counted(writer, progress, state):
        made.append(progress.moves)
        commit(writer, progress, state)

    monkeypatch.setattr(RunWriter, "has_doubled", False)
    monkeypatch.setattr(RunWriter, "commit", counted)
    return made


def test_the_interval_sets_the_checkpoints_and_not_the_result(hmc, oscillator, commits):
    assert hmc("run", oscillator, "-o", "rare.h5", "--checkpoint-interval=1d").returncode == 0
    assert commits == [0, 300]
    run(oscillator, "often.h5", checkpoint_interval=1e-9)
    assert len(set(commits)) > 2
    assert unequal_datasets(Path("rare.h5"), Path("often.h5")) == []
    with pytest.raises(InputError, match="checkpoint_interval"):
        run(oscillator, checkpoint_interval=0)


def test_giving_up_a_block_keeps_those_since_the_last_checkpoint(oscillator, commits, monkeypatch):
    stop, release, sample, reached = Stop(), threading.Event(), Chain.sample, []

    def stuck_after_a_while(chain, moves):
        before, rows = chain.moves_done, sample(chain, moves)
        if before:  # The chain is now past the file's last row.
            reached.append(before)
            stop.expire()
            release.wait()
        return rows

    (task,) = plan([load_spec(oscillator)], Path("run.h5"))
    with monkeypatch.context() as patch:
        patch.setattr(driver, "GRACE_SECONDS", 0.1)
        patch.setattr(Chain, "sample", stuck_after_a_while)
        outcome = execute(task, Options(1, None, False, checkpoint_seconds=1e6), stop, lambda _: None)
    release.set()
    assert (outcome.status, [open_run("run.h5").moves]) == ("stopped", reached)
    assert unequal_datasets(run(oscillator, "run.h5"), run(oscillator)) == []
