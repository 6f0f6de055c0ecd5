"""Small systems for the engine's tests, and slow, obvious NumPy physics to judge it by."""

from dataclasses import replace
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from hmc_cli import load_spec
from hmc_cli.engine.moves.acceptance import WARM_UP
from hmc_cli.engine.moves.integrators import SPLITTINGS
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import unwrapped_centres
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid, Molecule, Momenta, Parameters, Trajectory, Well
from hmc_cli.potentials.coulomb.term import Coulomb
from hmc_cli.potentials.harmonic.term import Harmonic
from hmc_cli.potentials.lennard_jones.term import LennardJones
from hmc_cli.potentials.stillinger_weber.term import StillingerWeber
from hmc_cli.resolve.runs import resolve
from hmc_cli.schema.table import leaves

AUTO = {"time_step": "auto", "steps": "auto", "guide_cutoff": "auto", "guide_smoothing": "auto"}
ALL_AUTO = AUTO | {"integrator": "isokinetic-bcss3", "corrected": True, "persistence": 0.85, "masses": "auto"}
BOOST = 0.5 / SPLITTINGS["bcss3"].kicks[0]
BENT = np.array([[-0.6, 0, -0.26], [0, 0, 0.53], [0.6, 0.1, -0.26]])
DODECAHEDRON = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]]) * 2 ** (1 / 6)  # Of unit volume.
LEANING = np.array([[1.1, 0, 0], [-0.4, 0.9, 0], [0.3, -0.35, 1.0]]) / 0.99 ** (1 / 3)
ROD = np.array([[0.0, 0, 0], [0.3, 0.3, 0.3]])
MW = StillingerWeber(
    sigma=1.0,
    epsilon=1.0,
    cutoff=1.8,
    A=7.049556277,
    B=0.6022245584,
    p=4.0,
    q=0.0,
    lambda_=23.15,
    gamma=1.2,
    cos_theta=-1 / 3,
)


def well(spring_constant=1.0, mass=1.0, particles=1, dimensions=1):
    return Well((Harmonic(spring_constant=spring_constant),), mass, particles, dimensions)


def fluid(atoms, box, *, species=1, cutoff=2.5, truncation="tail-corrected", shape=None, molecules=0):
    sigma, epsilon = np.linspace(1, 0.8, species), np.linspace(1, 0.5, species)
    pair_sigma = (sigma[:, None] + sigma) / 2
    kinds = (Molecule("M", molecules, np.arange(len(shape)) % species, shape),) if molecules else ()
    pair_epsilon = np.sqrt(np.outer(epsilon, epsilon))
    term = LennardJones(
        sigma=pair_sigma, epsilon=pair_epsilon, cutoff=cutoff * pair_sigma, truncation=truncation
    )
    return Fluid(
        species=tuple("ABCDEFGH"[:species]),
        masses=np.linspace(1, 2, species),
        cell=Cell(np.array(box if np.ndim(box) else [box] * 3, float)),
        terms=(term,),
        atom_species=np.arange(atoms) % species,
        molecules=kinds,
    )


def liquid(count=256, density=0.82, **options):
    return fluid(count, (count / density) ** (1 / 3), **options)


def without_cores(system):
    (term,) = system.terms
    return replace(system, terms=(replace(term, epsilon=0 * term.epsilon),))


def twice(system, first, second):
    """Its one term twice, each with these changes. Both are adjustable, so all such sums compile alike."""
    (term,) = system.terms
    named = {"first": first, "second": second}
    terms = tuple(replace(term, name=name, adjustable=True, **changes) for name, changes in named.items())
    return replace(system, terms=terms)


def charged(system, charges, accuracy=1e-5, anisotropic=False):
    term = Coulomb.of(np.array(charges, float), system, accuracy, anisotropic)
    return replace(system, terms=(*system.terms, term))


def tetrahedral(count, box, term=MW):
    return replace(fluid(count, box), terms=(term,))


def parameters(system, temperature=1.0, *, time_step=0.005, steps=10, warmup=0, seed=1, **changes):
    def take(kind):
        return {name: changes.pop(name) for name in list(changes) if name in kind.__dataclass_fields__}

    drawn_at = changes.pop("momentum_temperature", temperature)
    momenta = replace(Momenta(drawn_at, drawn_at), **take(Momenta))
    trajectory = Trajectory(time_step, steps, **take(Trajectory))
    return Parameters(system, temperature, momenta, trajectory, seed, warmup, **changes)


def example(folder, copies=1):
    """The parameters of a potential's own example, with so many times its particles."""
    path = files(f"hmc_cli.potentials.{folder}") / "example.toml"
    counts = {key: copies * n for key, n in leaves(load_spec(path)) if key.endswith((".count", ".particles"))}
    return resolve(load_spec(path, counts | {"run.warmup": 200, "run.seed": 1}), None)


def evaluate(simulation):
    simulation.forget()
    simulation.advance(simulation.sampler(0.005, 1), 0)  # A step, so that the lists get a skin.
    return simulation


def shaken(system, threads=1, amplitude=0.08, **changes):
    """A simulation on a disturbed lattice, with its energy and forces computed."""
    simulation = Simulation(parameters(system, **changes), threads)
    simulation.state.positions[:] += simulation.rng.uniform(
        -amplitude, amplitude, simulation.state.positions.shape
    )
    return evaluate(simulation)


def follow(simulation, time_step, steps):
    """One trajectory from the present momenta, always kept. Returns its record."""
    sampler = simulation.sampler(time_step, steps)
    sampler = sampler._replace(
        law=sampler.law._replace(persistence=1.0),
        acceptance=sampler.acceptance._replace(rule=WARM_UP, tolerance=np.inf),
    )
    (row,) = simulation.advance(sampler, 1)
    assert row["accepted"]
    return row


def nearest_image(separations, box):
    """In a tilted box, the shortest of 27, which owes nothing to the engine's way."""
    if np.ndim(box) < 2:
        return separations - box * np.round(separations / box)
    best = first = separations - np.round(separations @ np.linalg.inv(box)) @ box
    for shift in (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ box:
        nearer = np.sum((first + shift) ** 2, axis=-1) < np.sum(best**2, axis=-1)
        best = np.where(nearer[..., None], first + shift, best)
    return best


class AllPairs(NamedTuple):
    energy: float  # Without the tail.
    virial: float
    laplacian: float
    forces: np.ndarray  # On the particles.
    force_scale: np.ndarray  # The sum of the sizes of the terms in each particle's force.
    energy_scale: float


def all_pairs(simulation, guide_cutoff=np.inf, weight=np.ones_like):
    """Each force is multiplied by the `weight` of its distance."""
    model, owners = simulation.parameters.system, simulation.parameters.system.site_particles
    sites = simulation.system.site_positions(simulation.state).reshape(-1, 3)
    box, species, term = simulation.state.box, model.site_species, model.terms[0]
    i, j = np.triu_indices(len(sites), 1)
    separation = nearest_image(sites[i] - sites[j], box)
    r = np.linalg.norm(separation, axis=1)
    keep = (owners[i] != owners[j]) & (r < np.minimum(term.cutoff[species[i], species[j]], guide_cutoff))
    i, j, separation, r = i[keep], j[keep], separation[keep], r[keep]
    sigma, epsilon, cutoff = (
        table[species[i], species[j]] for table in (term.sigma, term.epsilon, term.cutoff)
    )

    def potential(r):
        return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)

    def derivative(r):
        return 4 * epsilon * (-12 * (sigma / r) ** 12 + 6 * (sigma / r) ** 6) / r

    energy, slope = potential(r), derivative(r)
    curvature = 4 * epsilon * (156 * (sigma / r) ** 12 - 42 * (sigma / r) ** 6) / r**2
    if "shifted" in term.truncation:
        energy = energy - potential(cutoff)
    if term.truncation == "force-shifted":
        energy, slope = energy - (r - cutoff) * derivative(cutoff), slope - derivative(cutoff)

    pair_forces = -(weight(r) * slope / r)[:, None] * separation
    arms = sites - unwrapped_centres(simulation.state)[owners]
    forces, scale = np.zeros((model.particles, 3)), np.zeros(model.particles)
    for index, sign in ((i, 1), (j, -1)):
        np.add.at(forces, owners[index], sign * pair_forces)
        np.add.at(
            scale,
            owners[index],
            4 * np.maximum(weight(r), 1) * epsilon * (12 * (sigma / r) ** 12 + 6 * (sigma / r) ** 6) / r,
        )
    virial = np.sum(pair_forces * (separation - arms[i] + arms[j]))
    return AllPairs(energy.sum(), virial, 2 * np.sum(curvature + 2 * slope / r), forces, scale, scale.sum())


def assert_matches_all_pairs(simulation):
    slow, state = all_pairs(simulation), simulation.state
    energy, virial, laplacian = state.observed
    tail = simulation.system.potential.tail / state.cell.volume
    # Rounding a position in a box of size L moves an r^-12 term by about 12 L eps / r of itself.
    rounding = 1e-13 * state.box.max() * (1 + slow.energy_scale)
    assert abs(energy - tail - slow.energy) < rounding
    assert abs(virial - slow.virial) < rounding
    assert abs(laplacian - slow.laplacian) < 1e3 * rounding
    assert_forces_match(simulation, slow)


def assert_forces_match(simulation, slow):
    # The reciprocal is good to 2^-14 and enters to the seventh power; the grid has 2^32 points.
    relative = 7 * 2.0**-14 + 1e-5 + 100 * simulation.state.box.max() / 2**32
    fast = simulation.state.forces[: slow.forces.size].reshape(-1, 3)
    assert np.all(np.abs(fast - slow.forces) <= relative * slow.force_scale[:, None])
