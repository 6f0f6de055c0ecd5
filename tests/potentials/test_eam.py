"""The kernels of embedded-atom metals against slow sums and LAMMPS, and the verdicts on their runs."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest

from hmc_cli.chain.chain import Chain
from hmc_cli.chain.relaxation import relax
from hmc_cli.engine.measurements.insertions import Insertions
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.model.unit_systems import ELECTRONVOLT
from hmc_cli.potentials.evaluator import GUIDE, SMEARED, TRUE, WITHIN, Guide
from hmc_cli.resolve.doubts import doubts
from scripts.checks.run_files import unequal_datasets
from tests.analysis.test_fluid_checks import checks_of
from tests.potentials import metals
from tests.potentials.metals import counted, fcc, funcfl, metal, setfl, write_spec, write_xyz
from tests.potentials.test_eam_input import finite, turning_over
from tests.running.support import eventually, launched, stored_moves


def wiggly(a, b, r):
    return metals.repulsion(a, b, r) + 0.02 * np.sin(14 * r) * metals.fade(r)


MODELS = {
    "funcfl": (funcfl(), counted(Cu=107)),
    "setfl": (setfl(2), counted(Cu=150, Ag=103)),
    "fs": (setfl(3, True), counted(Cu=100, Ag=50, Ni=100)),
    "subset": (setfl(3, True), counted(Ni=100, Cu=30)),
    "wiggly": (setfl(pair=wiggly), counted(Cu=256)),
    "wiggly alloy": (setfl(2, True, pair=wiggly), counted(Cu=128, Ag=128)),
}


def shaken(run, threads=1):
    simulation = Simulation(run, threads)
    simulation.state.positions[:] += simulation.rng.uniform(-0.08, 0.08, len(simulation.state.positions))
    return simulation


def forces(simulation, kind):
    simulation.evaluate(kind)
    return simulation.state.forces.reshape(-1, 3).copy()


def slow_sum(simulation):
    fluid, state = simulation.parameters.system, simulation.state
    return metals.all_pairs(
        fluid.terms[0].tables, fluid.atom_species, state.positions.reshape(-1, 3), state.cell
    )


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def assert_matches_all_pairs(simulation):
    slow = slow_sum(simulation)
    assert error(forces(simulation, TRUE), slow.forces) < 1e-11
    assert simulation.state.observed[[ENERGY, VIRIAL]] == pytest.approx([slow.energy, slow.virial], rel=1e-10)
    assert error(forces(simulation, GUIDE), slow.forces) < 0.01


def sampled(run, moves):
    chain = Chain(run)
    chain.warm_up(run.warmup)
    return chain, chain.sample(moves)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", MODELS)
def test_the_sums_are_those_of_all_pairs(tmp_path, name, threads):
    text, keys = MODELS[name]
    simulation = shaken(metal(tmp_path, text, **keys), threads)
    assert_matches_all_pairs(simulation)
    assert (simulation.system.potential.whole.segments > 1) == name.startswith("wiggly")


@pytest.mark.parametrize("tilt", [0, pytest.param(3.6, marks=pytest.mark.slow)])
def test_any_cell_and_an_element_that_is_absent(tmp_path, tilt):
    vectors = np.array([[14.4, 0, 0], [tilt, 14.4, 0], [-tilt, 2 * tilt, 14.4]]) * [1, 1.05, 0.97]
    names = np.random.default_rng(0).choice(["Ni", "Ag"], 256)
    start = write_xyz(tmp_path, names, fcc(4) * [1, 1.05, 0.97], vectors)
    assert_matches_all_pairs(shaken(metal(tmp_path, setfl(3, True), start=start)))


def test_the_second_pass_makes_lists_again_that_ran_out_of_room(tmp_path):
    simulation = shaken(metal(tmp_path, setfl(), **counted(Cu=864)))
    lists = simulation.system.potential.search.shares[0].lists
    lists.entries = lists.entries[:3500]
    assert_matches_all_pairs(simulation)
    assert lists.overflowed


@pytest.mark.parametrize("name", ["funcfl", "fs", "wiggly"])
def test_split_forces_add_up_to_the_whole(tmp_path, name):
    text, keys = MODELS[name]
    simulation = shaken(metal(tmp_path, text, **keys))
    simulation.system.set_guide(Guide(near=1.6, boost=4.0))
    ends, within, whole = forces(simulation, GUIDE), forces(simulation, WITHIN), slow_sum(simulation).forces
    assert error((ends + 3 * within) / 4, whole) < 0.01 < error(within, whole) < 0.3


def test_an_insertion_is_the_difference_of_two_energies(tmp_path):
    run = metal(tmp_path, setfl(2, True), **counted(0.03, Cu=40, Ag=30))
    simulation, fluid = shaken(run), run.system
    simulation.evaluate()
    state, before = simulation.state, slow_sum(simulation).energy
    positions = state.positions.reshape(-1, 3)
    centres = state.cell.positions(simulation.rng.random((200, 3)))
    gaps = np.linalg.norm(state.cell.minimum_image(centres[:, None] - positions), axis=2).min(axis=1)
    centres = centres[gaps > 0.7][:5]
    insertions = Insertions(run, fluid, simulation.system)
    for number, name in enumerate(fluid.species):
        found = insertions.energies(name, state.positions, state.box, centres, np.empty((0, 4)))
        species, tables = np.append(fluid.atom_species, number), fluid.terms[0].tables
        after = [
            metals.all_pairs(tables, species, np.vstack([positions, new]), state.cell).energy
            for new in centres
        ]
        assert found == pytest.approx(np.array(after) - before, abs=1e-9)


@pytest.mark.parametrize("pair", [turning_over, finite])
def test_atoms_are_parted_and_never_collapse_in_a_hot_melt(tmp_path, pair):
    run = metal(tmp_path, setfl(pair=pair), 6000, **counted(Cu=108))
    simulation, core = Simulation(run), run.system.terms[0].walls.hard_core[0, 0]
    positions = simulation.state.positions.reshape(-1, 3)
    positions[1], positions[3] = positions[0] + [0.9 * core, 0, 0], positions[2]
    simulation.evaluate()
    assert not np.isfinite(simulation.state.observed[ENERGY])
    relax(simulation)
    simulation.evaluate()
    assert np.isfinite(simulation.state.observed[ENERGY])

    chain, columns = sampled(run, 100)
    sites = chain.sites()
    distances = np.linalg.norm(run.system.cell.minimum_image(sites[:, None] - sites), axis=2)
    assert np.sort(distances)[:, 1].min() > core and np.isfinite(columns["potential_energy"]).all()


def cut_off(taker, giver, r):
    return 1.5 * np.exp(-4.5 * (r / 2.55 - 1)) + 0.01


def test_the_thermometer_feels_a_density_that_jumps_at_the_cutoff(tmp_path):
    run = metal(tmp_path, setfl(density=cut_off), 2500, **counted(Cu=108))
    chain, columns = sampled(run, 1000)
    assert checks_of(chain, columns)["configurational_temperature"].status == "consistent"
    assert "jumps by about" in doubts(metal(tmp_path, setfl(density=cut_off), 500, **counted(Cu=108)))[0]


def test_the_smeared_force_does_the_work_of_the_jump(tmp_path):
    run = metal(tmp_path, setfl(density=cut_off), 1500, **counted(1e-3, Cu=2))
    simulation, extra, energies = Simulation(run), [], []
    distances = run.system.longest_cutoff + np.linspace(-1, 1, 101) * simulation.system.potential.widest_shell
    for r in distances:
        simulation.state.positions[:] = 0, 0, 0, r, 0, 0
        extra.append(forces(simulation, SMEARED)[1, 0] - forces(simulation, TRUE)[1, 0])
        energies.append(simulation.state.observed[ENERGY])
    work, drop = np.sum(extra) * (distances[1] - distances[0]), energies[0] - energies[-1]
    assert work == pytest.approx(drop, rel=0.03)


@pytest.mark.parametrize(("end", "status"), [(200, "consistent"), (17, "inconclusive")])
def test_a_run_that_leaves_the_embedding_table_is_inconclusive(tmp_path, end, status):
    run = metal(tmp_path, setfl(rho=np.linspace(0, end, 200)), 2500, **counted(Cu=108))
    chain, columns = sampled(run, 120)
    assert checks_of(chain, columns)["table_range"].status == status


def test_an_alloy_crystal_says_that_its_atoms_kept_their_sites(tmp_path):
    start = write_xyz(tmp_path, ["Cu", "Ag"] * 54, fcc(3), 10.8 * np.eye(3))
    given = checks_of(*sampled(metal(tmp_path, setfl(2), 300, start=start), 300))["mobility"]
    assert given.status == "consistent" and "not of a mixture in equilibrium" in given.meaning
    run = metal(tmp_path, setfl(2), 300, crystal="fcc", **counted(0.085, Cu=54, Ag=54))
    assert checks_of(*sampled(run, 300))["mobility"].status == "inconclusive"


def test_the_lattice_of_the_example_melts(resolved):
    run = replace(resolved("copper", "system.species.Cu.count=256"), warmup=500)
    assert sampled(run, 2)[1]["bragg_peak"][0] < 0.15


def test_mishins_copper_has_its_cohesive_energy(hmc, tmp_path, reference):
    start = write_xyz(tmp_path, ["Cu"] * 256, fcc(4, 3.615), 4 * 3.615 * np.eye(3))
    spec = write_spec(tmp_path, (reference / "metals" / "Cu01.eam.alloy.gz").read_bytes(), start=start)
    printed = json.loads(hmc("energy", spec, "--format=json").stdout)
    assert printed["energy_per_particle"] / ELECTRONVOLT == pytest.approx(-3.54, abs=5e-7)


@pytest.mark.slow
def test_every_file_of_lammps_gives_its_energy_virial_and_forces(tmp_path):
    pytest.importorskip("lammps")
    from scripts.checks import eam_files

    errors = {path.name: max(eam_files.differences(path, tmp_path)[:3]) for path in eam_files.wheel_files()}
    assert len(errors) > 20 and max(errors.values()) < eam_files.TOLERANCE, errors


@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit_without_its_files(tmp_path, hmc):
    start = write_xyz(tmp_path, ["Ni", "Ag"] * 128, fcc(4, 3.8), 15.2 * np.eye(3))
    write_spec(tmp_path, setfl(3, True), 2000, start=start, species={"Ni": {}, "Ag": {}})
    keys = ["--threads=1", "--checkpoint-interval=0.2s"]
    with launched(tmp_path, "spec.toml", "-o", "killed.h5", *keys, "--set=run.moves=1000000000") as process:
        eventually(lambda: stored_moves(tmp_path / "killed.h5") > 0 or process.poll() is not None)
        process.send_signal(signal.SIGKILL)
    keys.append(f"--set=run.moves={stored_moves(tmp_path / 'killed.h5') + 100}")
    assert hmc("run", "spec.toml", "-o", "whole.h5", *keys).returncode == 0
    for name in ("metal.eam", start):
        (tmp_path / name).unlink()
    assert hmc("run", "spec.toml", "-o", "killed.h5", *keys).returncode == 0
    assert unequal_datasets(tmp_path / "killed.h5", tmp_path / "whole.h5") == []
