"""What every move records of the state that it leaves."""

import math

import numpy as np

from hmc_cli.engine.systems.state import ENERGY, LAPLACIAN, VIRIAL, State, copy_state, volume
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Record, inlined, reduction
from hmc_cli.neighbours.cell import edges
from hmc_cli.potentials.evaluator import TRUE

_TRUE_FORCES_EVERY = 10  # Moves; under a guide force they cost an extra evaluation.


@inlined
def record_state(state: State, row: Record) -> None:
    row.potential_energy, row.volume = state.observed[ENERGY], volume(state)
    row.virial, row.laplacian = state.observed[VIRIAL], state.observed[LAPLACIAN]


@inlined
def record_edges(state: State, row: Record) -> None:
    row.edge_a, row.edge_b, row.edge_c = edges(state.box)


@inlined
def record_cell(state: State, row: Record) -> None:
    """Of a tilted cell."""
    record_edges(state, row)
    box, (_, b, c) = state.box, edges(state.box)
    row.angle_alpha = math.degrees(math.acos((box[1, 0] * box[2, 0] + box[1, 1] * box[2, 1]) / (b * c)))
    row.angle_beta, row.angle_gamma = (
        math.degrees(math.acos(box[2, 0] / c)),
        math.degrees(math.acos(box[1, 0] / b)),
    )


@inlined
def record_forces(system: System, state: State, scratch: State, move: int, row: Record) -> None:
    if not system.guided:
        row.force_squared = _force_squared(state)
    elif move % _TRUE_FORCES_EVERY == 0:
        copy_state(state, scratch)
        system.update_forces(scratch, TRUE)
        row.force_squared = _force_squared(scratch)
    else:
        row.force_squared = np.nan


@reduction
def _force_squared(state: State) -> float:
    total = 0.0
    for k in range(len(state.positions)):
        total += state.forces[k] ** 2
    return total
