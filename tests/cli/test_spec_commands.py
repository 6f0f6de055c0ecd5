import subprocess
import sys

import numpy as np

from hmc_cli.resolve.runs import read_start
from hmc_cli.spec.loading import load_spec
from hmc_cli.storage.reader import open_run


def test_init_lists_writes_and_never_clobbers(hmc, tmp_path, configs):
    assert len(hmc("init").stdout.splitlines()) == len(list(configs.glob("*.toml")))
    assert hmc("init", "Scheme3-150k.toml").returncode == 0
    written = tmp_path / "scheme3-150K.toml"
    assert written.read_bytes() == (configs / written.name).read_bytes()
    written.write_text("mine")
    assert (hmc("init", "scheme3-150K").returncode, written.read_text()) == (2, "mine")
    assert 'did you mean "harmonic"' in hmc("init", "harmonik").stderr


def test_check_shows_both_units_and_carries_on_past_a_bad_spec(hmc, configs):
    done = hmc("check", "absent.toml", configs / "scheme3.toml", "--set", "label=[red]\x1b[2J")
    assert done.returncode == 2
    assert "absent.toml: no such file" in done.stderr
    assert done.stderr.count("detailed balance is broken") == 1
    assert all(text in done.stdout for text in ("Scheme III", "2.88742 nm", "8.47993", "[red]\\x1b[2J"))


def test_check_lists_a_sweep(hmc, configs):
    assert "9  nist-isotherm_density-0.9_r1.h5" in hmc("check", configs / "nist-isotherm.toml").stdout


def test_checking_the_examples_imports_nothing_heavy(configs):
    # Choosing a mesh for charges takes scipy.
    uncharged = [path for path in configs.glob("*.toml") if "charge" not in load_spec(path).to_toml()]
    command = [sys.executable, "-X", "importtime", "-m", "hmc_cli", "check", *uncharged]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numba", "pint", "scipy", "ase.io", "h5py"}  # A calculator takes ASE's elements.


def test_a_run_and_its_exports_start_the_next_one(hmc, tmp_path, configs):
    mixed = ["system.species.X.count=20", "system.species.ring.count=5", "system.molecules.OTP.count=100"]
    short = ["run.warmup=100", "run.moves=1", "trajectory.time_step=0.002", "trajectory.steps=5"]
    spec = configs / "orthoterphenyl.toml"
    assert hmc("run", spec, "-o", "first.h5", *(f"--set={item}" for item in mixed + short)).returncode == 0
    for name in ("last.xyz", "last.data"):
        assert hmc("export", "first.h5", "-o", name).returncode == 0
    last = open_run(tmp_path / "first.h5").last_configuration()

    for name in ("first.h5", "last.xyz", "last.data"):
        start = read_start(load_spec(spec, [*mixed, f"system.start={tmp_path / name}"]))
        images = (start.positions - last.positions) / last.box
        np.testing.assert_allclose(images, images.round(), atol=1e-12)
        assert (start.molecule_counts, len(start.atom_species)) == ((100,), 25)
