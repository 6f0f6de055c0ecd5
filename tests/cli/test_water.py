"""A short run of water, through the commands."""

import json

import h5py
import numpy as np
import pytest

SMALL = (
    "system.molecules.water.count=32",
    "system.cutoff=4.5 A",
    "trajectory.time_step=1 fs",
    "trajectory.steps=4",
    "momenta.masses=physical",
    "run.warmup=20",
    "run.moves=4",
)


def settings(*overrides):
    return [word for override in overrides for word in ("--set", override)]


def test_a_run_and_its_exports_start_another_at_its_energy(hmc, configs, tmp_path):
    spec = configs / "tip4p-2005.toml", *settings(*SMALL, "ensemble.pressure=")
    done = hmc("run", *spec, "-o", "water.h5")
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "water.h5") as file:
        last_energy = file["moves/potential_energy"][-1]
        assert file["particles/trajectory/charge"][:4].tolist() == [0, 0.5564, 0.5564, -1.1128]
        mesh = " x ".join(map(str, json.loads(file["info"].attrs["ewald"])["mesh"]))
    assert f"mesh {mesh}" in done.stderr and f"mesh {mesh}" in hmc("check", *spec).stdout

    for start in ("water.h5", "water.data", "water.xyz"):
        if start != "water.h5":
            assert hmc("export", "water.h5", "-o", start).returncode == 0
        done = hmc("energy", *spec, "--format", "json", *settings(f"system.start={tmp_path / start}"))
        assert "warning" not in done.stderr
        found = json.loads(done.stdout)
        assert found["total_energy"] == pytest.approx(last_energy, rel=1e-9)
        assert found["energy_per_particle"] == pytest.approx(last_energy / 32, rel=1e-9)

    rows = (tmp_path / "water.data").read_text().partition("Atoms # full\n\n")[2].splitlines()
    np.testing.assert_array_equal(np.loadtxt(rows)[4:6, 1:4], [[2, 1, 0], [2, 2, 0.5564]])
    assert ":mol:I:1:charge:R:1" in (tmp_path / "water.xyz").read_text()
