"""The steps of a force or energy evaluation that threads share, block by block."""

from hmc_cli.engine.fluid_system import FluidSystem
from hmc_cli.engine.machine import team
from hmc_cli.engine.machine.jit import inlined, kernel
from hmc_cli.engine.machine.simd import CLUSTER
from hmc_cli.engine.neighbours.lists import Neighbours, forget_neighbours
from hmc_cli.engine.neighbours.ordering import split_down_to
from hmc_cli.engine.neighbours.tree import BLOCK, REGION, anchor_blocks, fill_blocks
from hmc_cli.engine.systems.state import ENERGY, LAPLACIAN, VIRIAL, State
from hmc_cli.engine.terms.lennard_jones.energy import fill_exactly, sum_pairs
from hmc_cli.engine.terms.lennard_jones.forces import accumulate_forces, collect_forces, fold_forces
from hmc_cli.engine.terms.lennard_jones.tiles import Pairs, Terms

PACK, SORT, ANCHOR, ACCUMULATE, COLLECT, PACK_EXACTLY, SUM = range(7)
WIDTHS, STRAYED = range(2)  # What PACK leaves in `Workspace.results`; SUM leaves what `State.observed` holds.


@kernel
def share_out(task: int, system: FluidSystem, state: State) -> None:
    """Have every thread do its share of a task, and wait until all have."""
    team.post(system.board, task)
    _perform(task, system, state, 0)
    team.await_team(system.board)


def serve(system: FluidSystem, state: State, thread: int) -> None:
    """Do one thread's share of every task posted for `state`, until dismissed."""
    while True:
        ticket = team.await_ticket(system.board, thread)
        if ticket == team.DISMISSED:
            return
        _perform(ticket % team.TASK_KINDS, system, state, thread)
        team.hand_in(system.board, thread, ticket)


@inlined
def team_total(system: FluidSystem, result: int) -> float:
    total = 0.0
    for thread in range(len(system.work.results)):
        total += system.work.results[thread, result]
    return total


@kernel
def _perform(task: int, system: FluidSystem, state: State, thread: int) -> None:
    tree, work, notes, box = system.tree, system.work, system.notes, state.box
    molecular, mixed = len(state.orientations) > 0, system.labels.species_count - 1
    terms = Terms(box[0] != box[1] or box[0] != box[2], mixed, molecular, system.tables.sloped, notes.ramped)
    positions = system.bodies.positions if molecular else state.positions
    forces = system.bodies.forces if molecular else state.forces
    results, blocks = work.results[thread], team.share(system.board, thread, tree.blocks.size)
    entries, touched, cursor, near, meetings, marks = work.lists
    lists = Neighbours(
        entries[thread], touched[thread], cursor[thread], near[thread], meetings[thread], marks[thread]
    )
    pairs = Pairs(tree, system.labels, terms, lists, notes.search, *blocks)

    if task == PACK:
        results[WIDTHS], results[STRAYED] = fill_blocks(tree, positions, box, *blocks)
    elif task == SORT:
        first, last = team.share(system.board, thread, tree.regions.size)
        for region in range(first, last):
            end = min((region + 1) * REGION, len(work.keys))
            split_down_to(CLUSTER, work.keys, tree.grid, box, region * REGION, end, work.stacks[thread])
    elif task == ANCHOR:
        anchor_blocks(tree, *blocks)
        forget_neighbours(lists)
        if mixed or molecular:
            _label(system, *blocks)
    elif task == ACCUMULATE:
        accumulate_forces(pairs, system.tables.on_grid, work.selected[thread], work.sums[thread])
        fold_forces(tree, lists.touched, work.sums[thread], work.folded[thread])
    elif task == COLLECT:
        collect_forces(tree, touched, work.folded, notes.strength, forces, *blocks)
    elif task == PACK_EXACTLY:
        fill_exactly(system.exact, tree, positions, system.bodies.arms, box, *blocks)
    else:
        sums = sum_pairs(pairs, system.exact, system.tables.energy, work.selected_exactly[thread], box)
        results[ENERGY], results[VIRIAL], results[LAPLACIAN] = sums


@inlined
def _label(system: FluidSystem, start: int, stop: int) -> None:
    for slot in range(start * BLOCK, min(stop * BLOCK, len(system.site_species))):
        site = system.tree.order[slot >> 2, slot & 3]
        system.labels.species[slot >> 2, slot & 3] = system.site_species[site]
        system.labels.particles[slot >> 2, slot & 3] = system.site_particles[site]
