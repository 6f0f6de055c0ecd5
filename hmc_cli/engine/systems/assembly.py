"""Builds a system and its first state from a model."""

import numpy as np

from hmc_cli.engine.systems.lattice import lattice_points, random_orientations
from hmc_cli.engine.systems.periodic import PeriodicSystem
from hmc_cli.engine.systems.rigid import Bodies
from hmc_cli.engine.systems.state import State, resting_state
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Array, aligned
from hmc_cli.machine.team import Team
from hmc_cli.model.crystals import crystal_points
from hmc_cli.model.geometry import best_orientations
from hmc_cli.model.jumps import cutoff_shells
from hmc_cli.model.parameters import Fluid, Model
from hmc_cli.potentials.weighted_sum import evaluators_of, sum_of


def assemble(model: Model, temperature: float, team: Team, rng: np.random.Generator) -> tuple[System, State]:
    """The system's proposals follow the forces of its guide terms in full, until `set_guide` is called."""
    terms = evaluators_of(model, team)
    potential, guided = sum_of(terms.values()), any(term.exact != term.guide for term in model.terms)
    inverse_mass = aligned(inverse(model.inertia).flat[model.inertia_entries])
    if model.periodic:
        for name, shells in cutoff_shells(model, temperature).items():
            terms[name].smear_jumps(shells)
        return PeriodicSystem(inverse_mass, terms, potential, guided, _bodies(model)), _start(model, rng)
    coordinates = model.particles * model.dimensions
    positions = rng.normal(0, np.sqrt(temperature / model.spring_constant), coordinates)
    system = System(inverse_mass, terms, potential, guided)
    return system, resting_state(positions, np.empty((0, 4)), np.ones(3))


def inverse(values: Array) -> Array:
    """1 / values, and zero for a motion that does not exist."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _start(model: Fluid, rng: np.random.Generator) -> State:
    if model.positions is None:
        if model.crystal:
            points = crystal_points(model.crystal, model.particles, model.cell.edges)
            if model.cell.tilted:
                points = model.cell.positions(points / model.cell.edges)
        else:
            points = lattice_points(model.particles, model.cell.vectors.diagonal(), rng)
        if len(model.species) > 1 or model.molecules:
            rng.shuffle(points)  # Or the species would start in layers.
        molecules = model.particles - len(model.atom_species)
        return resting_state(points, random_orientations(molecules, rng), model.cell.box)

    orientations = []
    for kind, shape, (_, arms) in zip(model.molecules, model.shapes, model.molecules_as_given(), strict=True):
        atoms = model.masses[kind.site_species] > 0
        orientations.append(best_orientations(shape.offsets[atoms], arms[:, atoms])[0])
    return resting_state(
        model.start_centres, np.concatenate([np.empty((0, 4)), *orientations]), model.cell.box
    )


def _bodies(model: Fluid) -> Bodies:
    if not model.molecules:
        return Bodies(np.zeros(1, int), *np.empty((4, 0)))
    kinds = zip(model.molecules, model.shapes, strict=True)
    bound = [np.tile(shape.offsets.ravel(), kind.count) for kind, shape in kinds]
    offsets = np.concatenate([*bound, np.zeros(3 * len(model.atom_species))])
    first_site = np.searchsorted(model.site_particles, np.arange(model.particles + 1))
    return Bodies(first_site, offsets, *np.zeros((3, len(offsets))))
