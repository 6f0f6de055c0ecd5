"""A Lennard-Jones fluid of atoms and rigid molecules: its drift, forces and energy."""

import math

import numpy as np

from hmc_cli.engine import tasks
from hmc_cli.engine.fluid_system import FluidSystem
from hmc_cli.engine.machine.jit import Array, kernel
from hmc_cli.engine.neighbours.lists import OVERFLOWED
from hmc_cli.engine.neighbours.ordering import apply_order, split_down_to
from hmc_cli.engine.neighbours.tree import GRID_POINTS, REGION, enclose
from hmc_cli.engine.systems.rigid import gather_forces, place_sites, rotate_freely
from hmc_cli.engine.systems.state import ENERGY, State, volume
from hmc_cli.engine.tasks import share_out, team_total
from hmc_cli.engine.terms.lennard_jones import tables as potential

_SORT_WHEN_LOOSER_BY = 1.06


def drift(system: FluidSystem, state: State, duration: float) -> None:
    positions, momenta, inverse_mass = state.positions, state.momenta, system.inverse_mass
    for k in range(len(positions)):
        positions[k] += duration * inverse_mass[k] * momenta[k]
    rotate_freely(state, inverse_mass, duration)


def update_forces(system: FluidSystem, state: State, exact: bool) -> bool:
    table = system.tables.true_forces if exact else system.tables.guide_forces
    if not _locate(system, state, _reach(table)):
        return False
    _scale_table(table, system)
    share_out(tasks.ACCUMULATE, system, state)
    share_out(tasks.COLLECT, system, state)
    if len(state.orientations):
        gather_forces(system.bodies, state)
    return True


def measure(system: FluidSystem, state: State) -> None:
    # Wrapping the centres back into the box keeps their precision, however far they diffuse.
    for particle in range(len(state.positions) // 3):
        for axis in range(3):
            k = 3 * particle + axis
            state.positions[k] -= state.box[axis] * np.floor(state.positions[k] / state.box[axis])
    if not _locate(system, state, _reach(system.tables.energy)):
        state.observed[ENERGY] = np.nan
        return
    share_out(tasks.PACK_EXACTLY, system, state)
    share_out(tasks.SUM, system, state)
    for quantity in range(len(state.observed)):
        state.observed[quantity] = team_total(system, quantity)
    state.observed[ENERGY] += system.tables.tail / volume(state)


@kernel
def _reach(table: Array) -> float:
    longest = 0.0
    for squared in table[potential.CUTOFF_SQUARED].flat:
        longest = max(longest, squared)
    return math.sqrt(longest)


@kernel
def _scale_table(table: Array, system: FluidSystem) -> None:
    """Restate a force table in grid steps. One species' strength is applied after the sum instead."""
    on_grid, notes, step = system.tables.on_grid, system.notes, float(system.tree.spacing[0])
    notes.ramped = False
    notes.strength = 1.0 if table.shape[1] > 1 else table[potential.STRENGTH, 0, 0]
    for a in range(table.shape[1]):
        for b in range(table.shape[1]):
            for squared in (potential.SIGMA_SQUARED, potential.CUTOFF_SQUARED, potential.RAMP_START_SQUARED):
                on_grid[squared, a, b] = table[squared, a, b] / step**2
            on_grid[potential.STRENGTH, a, b] = table[potential.STRENGTH, a, b]
            if notes.strength > 0:
                on_grid[potential.SLOPE, a, b] = table[potential.SLOPE, a, b] / (notes.strength * step)
                on_grid[potential.RAMP_FORCE, a, b] = table[potential.RAMP_FORCE, a, b] / notes.strength
            notes.ramped |= table[potential.RAMP_FORCE, a, b] != 0


@kernel
def _locate(system: FluidSystem, state: State, reach: float) -> bool:
    """Put the sites on the grid, and order a search unless the lists hold every pair within `reach`.

    The lists are kept only while no two sites can have closed the gap, so none is ever missed. A longer list
    adds exact zeros, so the results do not depend on when the searches happen. False after a blow-up.
    """
    tree, keys, notes = system.tree, system.work.keys, system.notes
    if len(state.orientations):
        place_sites(system.bodies, state)
    for axis in range(3):
        tree.spacing[axis] = state.box[axis] / GRID_POINTS
    share_out(tasks.PACK, system, state)
    if not math.isfinite(team_total(system, tasks.WIDTHS)):
        return False
    if team_total(system, tasks.WIDTHS) > _SORT_WHEN_LOOSER_BY * notes.sorted_widths:
        for slot in range(len(keys)):
            keys[slot] = slot
        split_down_to(REGION, keys, tree.grid, state.box, 0, len(keys), system.work.stacks[0])
        share_out(tasks.SORT, system, state)
        apply_order(keys, tree.order.reshape(-1))
        share_out(tasks.PACK, system, state)
        notes.sorted_widths, notes.listed_reach = team_total(system, tasks.WIDTHS), 0.0

    strayed, overflowed = 0.0, False
    for thread in range(len(system.work.results)):
        strayed = max(strayed, system.work.results[thread, tasks.STRAYED])
        overflowed |= system.work.lists.cursor[thread, OVERFLOWED] != 0
    rounding = 1e-5 * reach + 4 * (tree.spacing[0] + tree.spacing[1] + tree.spacing[2])
    spare = notes.listed_reach * tree.spacing[0] - reach - rounding
    notes.search = 0.0
    if overflowed or not 2 * strayed <= spare <= 1.5 * notes.skin:
        notes.search = reach + rounding + notes.skin
        notes.listed_reach = notes.search / tree.spacing[0]
        share_out(tasks.ANCHOR, system, state)
        for region in range(tree.regions.size):
            enclose(tree.blocks, tree.regions, region, tree.spacing)
    return True
