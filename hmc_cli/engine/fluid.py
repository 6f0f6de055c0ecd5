"""A Lennard-Jones fluid of atoms and rigid molecules: its drift, forces and energy, shared among threads."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine import potential, team
from hmc_cli.engine.jit import Array, inlined, kernel
from hmc_cli.engine.ordering import apply_order, split_down_to
from hmc_cli.engine.pair_energy import EnergyWork, ExactSites, sum_pairs
from hmc_cli.engine.pair_forces import ForceWork, accumulate_forces, collect_forces
from hmc_cli.engine.rigid import Bodies, gather_forces, place_sites, rotate_freely
from hmc_cli.engine.simd import CLUSTER
from hmc_cli.engine.state import ENERGY, LAPLACIAN, VIRIAL, Record, State, volume
from hmc_cli.engine.tiles import Labels, Terms
from hmc_cli.engine.tree import BLOCK, GRID_POINTS, REGION, Tree, bound_clusters, enclose

_PACK, _SORT, _ACCUMULATE, _COLLECT, _PACK_EXACTLY, _SUM = range(6)
_SORT_WHEN_LOOSER_BY = 1.08
_ESCAPED = 2.0**52  # Grid steps: a million boxes away, a trajectory has blown up.

NOTES = np.dtype(
    [
        ("sorted_widths", float),  # The sum of the clusters' widths just after the last sort.
        ("reach", float),
        ("strength", float),
        ("ramped", bool),
    ],
    align=True,
)


class Tables(NamedTuple):
    """See `potential`."""

    energy: Array
    true_forces: Array
    guide_forces: Array
    on_grid: Array  # The force table in use, in float32 and grid steps.
    tail: float  # U_tail V.
    sloped: bool


class Workspace(NamedTuple):
    """Arrays with a row for each thread, and the sort's keys."""

    forces: ForceWork
    selected_exactly: Array
    stacks: Array
    results: Array
    keys: Array


class FluidSystem(NamedTuple):
    inverse_mass: Array  # Of every momentum component; zero about the axis of a linear molecule.
    guided: bool  # The proposal's forces are not those of the energy.
    site_species: Array
    site_particles: Array
    bodies: Bodies
    tables: Tables
    tree: Tree
    labels: Labels
    exact: ExactSites
    work: Workspace
    notes: Record
    board: Array


def drift(system: FluidSystem, state: State, duration: float) -> None:
    positions, momenta, inverse_mass = state.positions, state.momenta, system.inverse_mass
    for k in range(len(positions)):
        positions[k] += duration * inverse_mass[k] * momenta[k]
    rotate_freely(state, inverse_mass, duration)


def update_forces(system: FluidSystem, state: State, exact: bool) -> bool:
    if not _build_tree(system, state):
        return False
    _scale_table(system.tables.true_forces if exact else system.tables.guide_forces, system)
    _share_out(_ACCUMULATE, system, state)
    _share_out(_COLLECT, system, state)
    if len(state.orientations):
        gather_forces(system.bodies, state)
    return True


def measure(system: FluidSystem, state: State) -> None:
    for particle in range(len(state.positions) // 3):
        for axis in range(3):
            k = 3 * particle + axis
            state.positions[k] -= state.box[axis] * np.floor(state.positions[k] / state.box[axis])
    energy = virial = laplacian = np.nan
    if _build_tree(system, state):
        system.notes.reach = _reach(system.tables.energy)
        _share_out(_PACK_EXACTLY, system, state)
        _share_out(_SUM, system, state)
        energy, virial, laplacian = _team_total(system, 0), _team_total(system, 1), _team_total(system, 2)
    state.observed[ENERGY] = energy + system.tables.tail / volume(state)
    state.observed[VIRIAL], state.observed[LAPLACIAN] = virial, laplacian


def serve(system: FluidSystem, state: State, thread: int) -> None:
    """Do one thread's share of every task posted for `state`, until dismissed."""
    while True:
        ticket = team.await_ticket(system.board, thread)
        if ticket == team.DISMISSED:
            return
        _perform(ticket % team.TASK_KINDS, system, state, thread)
        team.hand_in(system.board, thread, ticket)


@inlined
def _team_total(system: FluidSystem, result: int) -> float:
    total = 0.0
    for thread in range(len(system.work.results)):
        total += system.work.results[thread, result]
    return total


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
    notes.reach, notes.ramped = _reach(table), False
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
def _build_tree(system: FluidSystem, state: State) -> bool:
    """Bring the bounding boxes up to date, sorting first if they have grown loose. False after a blow-up."""
    tree, keys = system.tree, system.work.keys
    if len(state.orientations):
        place_sites(system.bodies, state)
    for axis in range(3):
        tree.spacing[axis] = state.box[axis] / GRID_POINTS
    _share_out(_PACK, system, state)
    if not math.isfinite(_team_total(system, 0)):
        return False
    if _team_total(system, 0) > _SORT_WHEN_LOOSER_BY * system.notes.sorted_widths:
        for slot in range(len(keys)):
            keys[slot] = slot
        split_down_to(REGION, keys, tree.grid, state.box, 0, len(keys), system.work.stacks[0])
        _share_out(_SORT, system, state)
        apply_order(keys, tree.order)
        _share_out(_PACK, system, state)
        system.notes.sorted_widths = _team_total(system, 0)
    for region in range(tree.regions.size):
        enclose(tree.blocks, tree.regions, region, tree.spacing)
    return True


@kernel
def _pack(tree: Tree, positions: Array, box: Array, start: int, stop: int) -> float:
    """Put blocks `start` to `stop` on the grid and bound them. Returns their clusters' summed widths."""
    scale = GRID_POINTS / box[0], GRID_POINTS / box[1], GRID_POINTS / box[2]
    widths = 0.0
    for block in range(start, stop):
        for slot in range(block * BLOCK, min((block + 1) * BLOCK, len(tree.order))):
            for axis in range(3):
                steps = positions[3 * tree.order[slot] + axis] * scale[axis]
                if not abs(steps) < _ESCAPED:
                    return np.inf
                tree.grid[slot >> 2, axis, slot & 3] = int(steps)
        widths += bound_clusters(tree, block)
        enclose(tree.clusters, tree.blocks, block, tree.spacing)
    return widths


@kernel
def _perform(task: int, system: FluidSystem, state: State, thread: int) -> None:
    """One thread's share of a task."""
    tree, labels, work, notes, box = system.tree, system.labels, system.work, system.notes, state.box
    molecular, mixed, sites = len(state.orientations) > 0, labels.species_count > 1, len(work.keys)
    terms = Terms(box[0] != box[1] or box[0] != box[2], mixed, molecular, system.tables.sloped, notes.ramped)
    positions = system.bodies.positions if molecular else state.positions
    start, stop = team.share(system.board, thread, tree.blocks.size)
    slots = range(start * BLOCK, min(stop * BLOCK, sites))
    every = work.forces
    own = ForceWork(
        every.sums[thread],
        every.touched[thread],
        every.selected[thread],
        every.blocks[thread],
        every.clusters[thread],
    )
    if task == _PACK:
        work.results[thread, 0] = _pack(tree, positions, box, start, stop)
        if mixed or molecular:
            for slot in slots:
                labels.species[slot >> 2, slot & 3] = system.site_species[tree.order[slot]]
                labels.particles[slot >> 2, slot & 3] = system.site_particles[tree.order[slot]]
    elif task == _SORT:
        first, last = team.share(system.board, thread, tree.regions.size)
        for region in range(first, last):
            end = min((region + 1) * REGION, sites)
            split_down_to(CLUSTER, work.keys, tree.grid, box, region * REGION, end, work.stacks[thread])
    elif task == _ACCUMULATE:
        accumulate_forces(tree, labels, system.tables.on_grid, notes.reach, terms, own, start, stop)
    elif task == _COLLECT:
        forces = system.bodies.forces if molecular else state.forces
        collect_forces(tree, every, notes.strength, forces, sites, start, stop)
    elif task == _PACK_EXACTLY:
        for slot in slots:
            for axis in range(3):
                k = 3 * tree.order[slot] + axis
                system.exact.fractions[slot >> 2, axis, slot & 3] = positions[k] / box[axis]
                if molecular:
                    system.exact.arms[slot >> 2, axis, slot & 3] = system.bodies.arms[k]
    else:
        scratch = EnergyWork(work.selected_exactly[thread], own.blocks, own.clusters)
        sums = sum_pairs(
            tree, system.exact, labels, system.tables.energy, box, notes.reach, terms, scratch, start, stop
        )
        for result in range(3):
            work.results[thread, result] = sums[result]


@kernel
def _share_out(task: int, system: FluidSystem, state: State) -> None:
    team.post(system.board, task)
    _perform(task, system, state, 0)
    team.await_team(system.board)
