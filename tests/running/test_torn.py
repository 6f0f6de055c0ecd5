"""What the commands make of a file that fails its checksums."""

import json
from pathlib import Path

import h5py
import pytest

from hmc_cli import load_spec, run


@pytest.fixture
def spoil(argon):
    """Change one number of a run with 50 moves and 5 frames."""

    def call(dataset, index):
        for moves in (30, 50):
            path = run(load_spec(argon, {"run.moves": moves, "output.frames_every": 10}))
        with h5py.File(path, "r+") as file:
            file[dataset][index] += 1

    return call


def assert_is_not_resumed(hmc, reason):
    before = Path("argon.h5").read_bytes()
    done = hmc("run", "argon.toml", "--set=output.frames_every=10", "--set=run.moves=60")
    assert done.returncode == 2
    assert reason in done.stderr and "copy it again" in done.stderr
    assert Path("argon.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("dataset", "index", "frames"),
    [
        ("checkpoint/positions", 7, 5),
        ("velocity_histograms/drawn", (0, 80), 5),
        ("particles/trajectory/position/value", (4, 0, 0), 4),
    ],
)
def test_a_torn_file_is_analysed_and_exported_but_not_resumed(hmc, spoil, dataset, index, frames):
    spoil(dataset, index)
    assert_is_not_resumed(hmc, "is torn")
    submit = hmc("submit", "argon.toml", "--set=output.frames_every=10", "--dry-run")
    assert submit.returncode == 2 and "is torn" in submit.stderr
    status = hmc("status", "argon.h5", "--format=json")
    assert (status.returncode, json.loads(status.stdout)["runs"][0]["status"]) == (2, "torn")
    analysis = hmc("analyze", "argon.h5", "--format=json")
    assert json.loads(analysis.stdout)["runs"][0]["moves"] == 50
    export = hmc("export", "argon.h5", "-o", "-")
    assert export.stdout.count("Lattice") == frames
    for done in (analysis, export):
        assert done.returncode == 0 and "warning: argon.h5 is torn" in done.stderr


@pytest.mark.parametrize(
    ("dataset", "index"), [("moves/potential_energy", 40), ("particles/trajectory/position/value", (1, 0, 0))]
)
def test_edited_rows_are_analysed_with_a_warning_but_not_resumed(hmc, spoil, dataset, index):
    spoil(dataset, index)
    assert_is_not_resumed(hmc, f"{dataset} fails its checksum")
    analysis = hmc("analyze", "argon.h5", "--format=json")
    assert json.loads(analysis.stdout)["runs"][0]["moves"] == 50 and dataset in analysis.stderr
