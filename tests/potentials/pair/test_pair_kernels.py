"""The kernels of a user's pair potential, against all pairs in NumPy and against built-in Lennard-Jones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.chain.chain import Chain
from hmc_cli.chain.relaxation import relax
from hmc_cli.engine.measurements.insertions import Insertions
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.single_point import single_point
from hmc_cli.engine.systems.lattice import random_orientations
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.model.parameters import Units
from hmc_cli.potentials.evaluator import GUIDE, SMEARED, TRUE, WITHIN, Guide
from hmc_cli.potentials.pair.formula import Formula, parse
from hmc_cli.potentials.pair.profile import Profile
from hmc_cli.potentials.pair.term import Interaction, PairPotential
from tests.engine.models import BENT, BOOST, DODECAHEDRON, LEANING, all_pairs, fluid, liquid, shaken
from tests.potentials.pair.specs import LENNARD_JONES, lammps_table, lennard_jones

TRUNCATIONS = ("tail-corrected", "plain", "shifted", "force-shifted")


def as_formulas(system):
    """The same Lennard-Jones fluid."""
    (term,), interactions = system.terms, []
    for pair in zip(*np.tril_indices(len(system.species)), strict=True):
        sigma, epsilon = term.sigma[pair], term.epsilon[pair]
        formula = Formula(parse(f"4*{epsilon} * (({sigma}/r)^12 - ({sigma}/r)^6)") if epsilon else 0.0)
        profile = Profile(formula, 1.0, 1.0, term.cutoff[pair], term.truncation, 0.0)
        interactions.append(Interaction("", "", "", profile))
    typed = PairPotential(
        interactions=tuple(interactions), cutoff=term.cutoff, truncation=term.truncation, units=Units()
    )
    return replace(system, terms=(typed.fitted_to(system, 1.0),))


def forces_of(simulation, kind):
    simulation.evaluate(kind)
    return simulation.state.forces.copy()


@st.composite
def fluids(draw, shapes):
    atoms, molecules = draw(st.integers(20, 300)), draw(st.sampled_from([0, 0, 1, 20]))
    box = draw(st.sampled_from(shapes)) * ((atoms + 12 * molecules) / draw(st.floats(0.1, 0.8))) ** (1 / 3)
    species, truncation = draw(st.sampled_from([1, 1, 2, 3, 4, 6])), draw(st.sampled_from(TRUNCATIONS))
    system = fluid(atoms, box, species=species, truncation=truncation, shape=BENT / 2, molecules=molecules)
    (term,), cutoff = system.terms, min(system.cell.widths.min() / 2, 3.0) * draw(st.floats(0.8, 1.0))
    epsilon = term.epsilon.copy()
    if species > 2 and draw(st.booleans()):
        epsilon[1, :] = epsilon[:, 1] = epsilon[0, 2] = epsilon[2, 0] = 0.0
    return replace(system, terms=(replace(term, cutoff=cutoff * term.sigma, epsilon=epsilon),))


def assert_matches(system, threads):
    typed, built_in = shaken(as_formulas(system), threads), Simulation.__new__(Simulation)
    vars(built_in).update(vars(typed), parameters=replace(typed.parameters, system=system))
    slow, (energy, virial, laplacian) = all_pairs(built_in), typed.state.observed[:3]
    energy -= typed.system.potential.tail_energy
    assert abs(energy - slow.energy) < 1e-10 * (1 + slow.energy_scale)
    assert abs(virial - slow.virial) < 1e-8 * (1 + slow.energy_scale)
    assert abs(laplacian - slow.laplacian) < 1e-5 * (1 + slow.energy_scale)
    true = forces_of(typed, TRUE)[: slow.forces.size].reshape(-1, 3)
    assert np.all(np.abs(true - slow.forces) <= 1e-5 * (1e-3 + slow.force_scale[:, None]))

    typed.system.set_guide(Guide(system.longest_cutoff))
    assert typed.system.potential.cubic
    guide, apart = forces_of(typed, GUIDE)[: slow.forces.size].reshape(-1, 3), slow.force_scale < 200
    assert np.all((np.abs(guide - slow.forces) <= 0.02 * (0.1 + slow.force_scale[:, None]))[apart])


@given(fluids([np.ones(3), np.array([1, 1.25, 0.8])]), st.integers(1, 3))
def test_random_systems(system, threads):
    assert_matches(system, threads)


@pytest.mark.slow
@given(fluids([DODECAHEDRON, LEANING]), st.integers(1, 3))
def test_random_tilted_systems(system, threads):
    assert_matches(system, threads)


@pytest.mark.parametrize("species", [1, 2, 3])
@pytest.mark.parametrize("truncation", ["plain", "shifted"])
@pytest.mark.parametrize(
    "guide", [Guide(2.5, 0.2), Guide(2.5, 0.2, 1.75, BOOST), Guide(2.1, 0.2, 1.75, BOOST)]
)
def test_a_guide_is_ramped_shortened_and_split_as_lennard_jones_is(species, truncation, guide):
    system = liquid(species=species, truncation=truncation)
    pair = shaken(as_formulas(system), amplitude=0.04), shaken(system, amplitude=0.04)
    # Lennard-Jones's float32 resolves the thin shell to a few parts in a thousand.
    assert forces_of(pair[0], SMEARED) == pytest.approx(forces_of(pair[1], SMEARED), rel=5e-3, abs=0.02)
    changes = []
    for simulation in pair:
        simulation.system.set_guide(Guide(2.5))
        plain = forces_of(simulation, GUIDE)
        simulation.system.set_guide(guide)
        changes.append(np.array([forces_of(simulation, kind) - plain for kind in (WITHIN, GUIDE)]))
    assert np.linalg.norm(changes[0] - changes[1]) <= 0.01 * np.linalg.norm(changes[1])
    if guide.near:
        assert pair[0].state.guide_error == pytest.approx(pair[1].state.guide_error, abs=1e-4)


@pytest.mark.parametrize("truncation", TRUNCATIONS)
def test_test_particles_and_tails_are_those_of_lennard_jones(truncation):
    system, found = fluid(100, 8.0, species=2, truncation=truncation, shape=BENT, molecules=10), []
    for simulation in (shaken(as_formulas(system)), shaken(system)):
        rng, state = np.random.default_rng(0), simulation.state
        insertions = Insertions(simulation.parameters, simulation.parameters.system, simulation.system)
        places = simulation.system.site_positions(state), state.box, 8 * rng.random((200, 3))
        energies = [insertions.energies(name, *places, random_orientations(200, rng)) for name in "MAB"]
        found.append([*np.minimum(energies, 1e9).ravel(), simulation.system.tail_pressure(1.0)])
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-9)


def test_lennard_jones_as_a_formula_gives_nists_numbers(reference, resolved_pair):
    start = str(reference / "nist" / "lj_sample_config_periodic1.txt")
    point = single_point(
        resolved_pair(formula=LENNARD_JONES, start=start, cutoff=3, density=None, species=None)
    )
    found = point.parts["pair_energy"], point.virial, point.parts["tail_energy"]
    assert found == pytest.approx((-4351.540194544, -568.6654653182, -198.4888837442), rel=1e-9)


@pytest.mark.parametrize(
    ("system", "function"),
    [
        ({"formula": "3 * exp(-r^2)"}, lambda r: 3 * np.exp(-(r**2))),
        ({"formula": "50 * exp(-2*r) / r"}, lambda r: 50 * np.exp(-2 * r) / r),
        ({"formula": "9 * step(1.3 - r) * (1.3 - r)^2.5"}, lambda r: 9 * np.maximum(1.3 - r, 0) ** 2.5),
        ({"formula": "abs(r - 1.5) + step(1.2 - r) - 2"}, lambda r: np.abs(r - 1.5) + (r <= 1.2) - 2),
        ({"formula": "r^-12 + cos(30*r) / r^4"}, lambda r: r**-12 + np.cos(30 * r) / r**4),
        ({"formula": "(0.5 / (r - 0.3))^12"}, lambda r: (0.5 / (r - 0.3)) ** 12),
        ({"pairs": {"A-A": {"table": "lj.table"}}}, lennard_jones),
    ],
)
def test_energies_of_other_shapes(resolved_pair, tmp_path, system, function):
    (tmp_path / "lj.table").write_text(lammps_table(4000))
    simulation = shaken(resolved_pair(truncation="plain", **system).system, amplitude=0.1)
    centres = simulation.state.positions.reshape(-1, 3)
    i, j = np.triu_indices(len(centres), 1)
    r = np.linalg.norm(simulation.state.cell.minimum_image(centres[i] - centres[j]), axis=1)
    r = r[r < 2.5]
    energy, virial = simulation.state.observed[:2]
    assert energy == pytest.approx(function(r).sum(), rel=1e-9)
    assert virial == pytest.approx(
        np.sum(function(r * (1 - 1e-7)) - function(r * (1 + 1e-7))) / 2e-7, rel=1e-6
    )


@pytest.mark.parametrize(
    "system", [{"formula": "1e6*exp(-13*r) - 2.5/r^6"}, {"pairs": {"A-A": {"table": "lj.table"}}}]
)
def test_a_start_inside_the_hard_core_is_infinite_and_comes_out(resolved_pair, tmp_path, system):
    (tmp_path / "lj.table").write_text(lammps_table())
    run = resolved_pair(density=0.6, **system)
    positions = np.random.default_rng(1).random((200, 3)) * run.system.cell.box
    positions[1:4] = positions[0] + [[0, 0, 0], [1e-5, 0, 0], [0, 0.1, 0]]
    run = replace(run, system=replace(run.system, positions=positions))
    simulation = Simulation(run)
    simulation.evaluate()
    assert simulation.state.observed[ENERGY] == np.inf
    relax(simulation)
    simulation.evaluate()
    assert np.isfinite(simulation.state.observed[ENERGY])

    chain = Chain(run)
    chain.warm_up(run.warmup)
    rows = chain.sample(40)
    assert rows["accepted"].mean() > 0.5 and np.all(np.abs(rows["potential_energy"] / 200 + 3) < 3)
