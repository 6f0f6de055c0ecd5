"""Builds the arrays that the kernels work on from a run's parameters."""

from collections.abc import Iterator

import numpy as np

from hmc_cli.engine.fluid_system import NOTES, FluidSystem, Tables, Workspace
from hmc_cli.engine.machine.jit import Array, aligned_zeros
from hmc_cli.engine.machine.simd import CLUSTER, DOUBLE_LANES, LANES
from hmc_cli.engine.machine.team import new_board, thread_rows
from hmc_cli.engine.moves.momenta import LAWS, MomentumLaw
from hmc_cli.engine.neighbours.lists import new_neighbours
from hmc_cli.engine.neighbours.tree import Tree, new_tree
from hmc_cli.engine.systems.lattice import lattice_points, random_orientations
from hmc_cli.engine.systems.rigid import Bodies
from hmc_cli.engine.systems.state import State, resting_state
from hmc_cli.engine.systems.system import System
from hmc_cli.engine.terms.lennard_jones import tables as potential
from hmc_cli.engine.terms.lennard_jones.energy import ExactSites
from hmc_cli.engine.terms.lennard_jones.tiles import NO_SPECIES, Labels
from hmc_cli.engine.terms.well import WellSystem
from hmc_cli.geometry import Shape, best_orientations, centres_and_arms, principal_shape
from hmc_cli.parameters import Fluid, Momenta, Well


def new_system(model: Well | Fluid, threads: int = 1) -> System:
    """A system whose proposals follow the true forces; see `with_guide`."""
    if isinstance(model, Well):
        inverse_mass = np.full(model.particles * model.dimensions, 1 / model.mass)
        return WellSystem(inverse_mass, float(model.spring_constant))

    species = model.site_species.astype(np.int32)
    tree = new_tree(len(species))
    bodies, particles = _bodies(model)
    slots = (tree.clusters.size, 3, CLUSTER)
    forces = potential.force_table(model)
    tables = Tables(
        energy=potential.energy_table(model),
        true_forces=forces,
        guide_forces=forces,
        on_grid=np.zeros(forces.shape, np.float32),
        tail=potential.tail_coefficients(model)[0],
        sloped=model.truncation == "force-shifted",
    )
    return FluidSystem(
        inverse_mass=_inverse(_inertia(model)),
        guided=False,
        site_species=species,
        site_particles=particles,
        bodies=bodies,
        tables=tables,
        tree=tree,
        labels=Labels(_in_clusters(species), _in_clusters(particles), len(model.species)),
        exact=ExactSites(
            aligned_zeros(slots, float), aligned_zeros(slots if model.molecules else (0, 3, 4), float)
        ),
        work=_workspace(tree, len(species), len(model.species), threads),
        notes=np.zeros(1, NOTES)[0],
        board=new_board(threads),
    )


def with_guide(system: FluidSystem, model: Fluid, cutoff: float | None, smoothing: float) -> FluidSystem:
    guide = potential.force_table(model, cutoff, smoothing)
    guided = not np.array_equal(guide, system.tables.true_forces)
    return system._replace(guided=guided, tables=system.tables._replace(guide_forces=guide))


def start_state(model: Well | Fluid, temperature: float, rng: np.random.Generator) -> State:
    if isinstance(model, Well):
        spread = np.sqrt(temperature / model.spring_constant)
        return resting_state(
            rng.normal(0, spread, model.particles * model.dimensions), np.empty((0, 4)), np.ones(3)
        )

    molecules = model.particles - len(model.atom_species)
    if model.positions is None:
        points = lattice_points(model.particles, model.box, rng)
        if len(model.species) > 1 or model.molecules:
            rng.shuffle(points)  # Or the species would start in layers.
        return resting_state(points, random_orientations(molecules, rng), model.box)

    centres, orientations = [], [np.empty((0, 4))]
    for shape, (centre, arms) in zip(shapes(model), molecules_as_given(model, model.positions), strict=True):
        centres.append(centre)
        orientations.append(best_orientations(shape.offsets, arms)[0])
    atoms = model.positions[len(model.positions) - len(model.atom_species) :]
    return resting_state(np.concatenate([*centres, atoms]), np.concatenate(orientations), model.box)


def molecules_as_given(model: Fluid, positions: Array) -> Iterator[tuple[Array, Array]]:
    """The centres and arms of each kind of molecule."""
    first = 0
    for kind in model.molecules:
        last = first + kind.count * len(kind.site_species)
        sites = positions[first:last].reshape(kind.count, len(kind.site_species), 3)
        yield centres_and_arms(sites, model.masses[kind.site_species], model.box)
        first = last


def momentum_law(momenta: Momenta, system: System, state: State) -> MomentumLaw:
    temperatures = np.full(len(state.momenta), float(momenta.rotational_temperature))
    temperatures[: len(state.positions)] = momenta.temperature
    inverse_spread = np.sqrt(system.inverse_mass / temperatures)
    return MomentumLaw(
        kind=LAWS.index(momenta.distribution),
        spread=_inverse(inverse_spread),
        inverse_spread=inverse_spread,
        degrees_of_freedom=int(np.count_nonzero(inverse_spread)),
        persistence=float(momenta.persistence),
        flip=bool(momenta.flip),
    )


def site_positions(system: FluidSystem, state: State) -> Array:
    """(sites, 3), with every molecule whole."""
    sites = state.positions.reshape(-1, 3)[system.site_particles]
    bound = np.count_nonzero(system.site_particles < len(state.orientations))
    q, offsets = (
        state.orientations[system.site_particles[:bound]],
        system.bodies.offsets.reshape(-1, 3)[:bound],
    )
    once = np.cross(q[:, 1:], offsets)
    sites[:bound] += offsets + 2 * (q[:, :1] * once + np.cross(q[:, 1:], once))
    return sites


def shapes(model: Fluid) -> list[Shape]:
    return [principal_shape(kind.site_positions, model.masses[kind.site_species]) for kind in model.molecules]


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _inertia(model: Fluid) -> Array:
    """The mass or principal moment of each momentum component."""
    kinds = list(zip(model.molecules, shapes(model), strict=True))
    masses = [np.full(3 * kind.count, shape.mass) for kind, shape in kinds]
    moments = [np.tile(shape.moments, kind.count) for kind, shape in kinds]
    return np.concatenate([*masses, np.repeat(model.masses[model.atom_species], 3), *moments], dtype=float)


def _bodies(model: Fluid) -> tuple[Bodies, Array]:
    """The sites of all particles, and the particle that each belongs to."""
    atoms = len(model.atom_species)
    sizes = np.concatenate(
        [*(np.full(kind.count, len(kind.site_species)) for kind in model.molecules), np.ones(atoms, int)]
    )
    particles = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    if not model.molecules:
        return Bodies(np.zeros(1, int), *np.empty((4, 0))), particles
    kinds = zip(model.molecules, shapes(model), strict=True)
    offsets = np.concatenate(
        [*(np.tile(shape.offsets.ravel(), kind.count) for kind, shape in kinds), np.zeros(3 * atoms)]
    )
    return Bodies(np.cumsum(np.append(0, sizes)), offsets, *np.zeros((3, len(offsets)))), particles


def _in_clusters(labels: Array) -> Array:
    return np.pad(labels, (0, -len(labels) % CLUSTER), constant_values=NO_SPECIES).reshape(-1, CLUSTER)


def _workspace(tree: Tree, sites: int, species: int, threads: int) -> Workspace:
    selected = (threads, species * potential.FIELDS)
    return Workspace(
        sums=aligned_zeros((threads, tree.clusters.size, 3, LANES), np.float32),
        folded=aligned_zeros((threads, tree.clusters.size, 3, CLUSTER), np.float32),
        selected=aligned_zeros((*selected, LANES), np.float32),
        lists=new_neighbours(tree, threads),
        selected_exactly=aligned_zeros((*selected, DOUBLE_LANES), float),
        stacks=thread_rows(threads, 64, np.int64),
        results=thread_rows(threads, 3, np.float64),
        keys=np.zeros(sites, np.int64),
    )
