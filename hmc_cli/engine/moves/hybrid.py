"""The hybrid Monte Carlo move, and the loop that repeats and records it."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import Array, inlined, reduction
from hmc_cli.engine.machine.team import read_shared
from hmc_cli.engine.moves.acceptance import GENERAL, Acceptance, metropolis, rule_exponent
from hmc_cli.engine.moves.integrators import Integrator, propagate
from hmc_cli.engine.moves.momenta import MomentumLaw, kinetic_energy, log_density, refresh, tally
from hmc_cli.engine.moves.volume import ACCEPTED, TOO_SMALL, Barostat, propose_volume
from hmc_cli.engine.systems.state import ENERGY, LAPLACIAN, VIRIAL, Record, State, copy_state, volume
from hmc_cli.engine.systems.system import System, measure, update_forces
from hmc_cli.records import COLUMNS

ROW = np.dtype([(column.name, column.dtype) for column in COLUMNS if column.name != "pressure"], align=True)
DRAWN_REJECTED, DRAWN_ACCEPTED, FINAL_ACCEPTED = range(3)
_TRUE_FORCES_EVERY = 10  # Moves; under a guide force the thermometer costs an extra evaluation.


class Sampler(NamedTuple):
    law: MomentumLaw
    integrator: Integrator
    acceptance: Acceptance
    barostat: Barostat


@inlined
def propose_and_judge(
    system: System, sampler: Sampler, current: State, proposal: State, rng: np.random.Generator, row: Record
) -> bool:
    """The paper's three steps, from `current` to `proposal`."""
    law, beta = sampler.law, sampler.acceptance.beta

    # Step 1. Draw the momenta from P(p).
    refresh(law, current.momenta, rng)

    # Step 2. Follow a time-reversible trajectory.
    copy_state(current, proposal)
    log_jacobian = propagate(system, sampler.integrator, proposal, beta, rng)
    proposal.observed[ENERGY] = np.nan
    if math.isfinite(log_jacobian):
        measure(system, proposal)

    # Step 3. Accept or reject.
    inverse_mass = system.inverse_mass
    row.delta_u = proposal.observed[ENERGY] - current.observed[ENERGY]
    row.delta_k = kinetic_energy(inverse_mass, proposal.momenta) - kinetic_energy(
        inverse_mass, current.momenta
    )
    row.delta_h = row.delta_u + row.delta_k
    changes = row.delta_u, row.delta_h, log_density(law, proposal.momenta) - log_density(law, current.momenta)
    row.exponent = rule_exponent(sampler.acceptance, *changes, log_jacobian)
    row.work = rule_exponent(Acceptance(GENERAL, beta, True, 0.0), *changes, log_jacobian)
    return metropolis(row.exponent, rng)


def sample(
    system: System,
    sampler: Sampler,
    current: State,
    proposal: State,
    rng: np.random.Generator,
    first_move: int,
    rows: Array,
    histograms: Array,
) -> int:
    """Make one move for each row. Returns how many were made: fewer if halted or if the box got too small.

    Forces and energies are only ever evaluated for `proposal`, the one state that the other threads know.
    """
    if math.isnan(current.observed[ENERGY]):
        copy_state(current, proposal)
        measure(system, proposal)
        update_forces(system, proposal, False)
        copy_state(proposal, current)

    for index in range(len(rows)):
        row = rows[index]
        row.accepted = propose_and_judge(system, sampler, current, proposal, rng, row)
        if read_shared(sampler.integrator.halt, 0):
            return index
        _record_momenta(system.inverse_mass, sampler.law, current, proposal, row, histograms)
        if row.accepted:
            copy_state(proposal, current)
        elif sampler.law.flip:  # Without this, momenta that persist would not keep their distribution.
            for k in range(len(current.momenta)):
                current.momenta[k] = -current.momenta[k]

        if sampler.barostat.step > 0:
            outcome = propose_volume(
                system, sampler.barostat, sampler.acceptance.beta, current, proposal, rng
            )
            if outcome == TOO_SMALL:
                return index
            row.volume_accepted = outcome == ACCEPTED
            if outcome == ACCEPTED:
                update_forces(system, proposal, False)
                copy_state(proposal, current)

        row.potential_energy, row.volume = current.observed[ENERGY], volume(current)
        row.virial, row.laplacian = current.observed[VIRIAL], current.observed[LAPLACIAN]
        row.force_squared = np.nan if system.guided else _force_squared(current)
        if system.guided and (first_move + index) % _TRUE_FORCES_EVERY == 0:
            copy_state(current, proposal)
            update_forces(system, proposal, True)
            row.force_squared = _force_squared(proposal)
    return len(rows)


@reduction
def _force_squared(state: State) -> float:
    total = 0.0
    for k in range(len(state.positions)):
        total += state.forces[k] ** 2
    return total


@inlined
def _record_momenta(
    inverse_mass: Array, law: MomentumLaw, current: State, proposal: State, row: Record, histograms: Array
) -> None:
    drawn, translations = current.momenta, len(current.positions)
    row.kinetic_energy = kinetic_energy(inverse_mass[:translations], drawn[:translations])
    first = second = third = 0.0
    for k in range(translations, len(drawn), 3):
        first += 0.5 * inverse_mass[k] * drawn[k] ** 2
        second += 0.5 * inverse_mass[k + 1] * drawn[k + 1] ** 2
        third += 0.5 * inverse_mass[k + 2] * drawn[k + 2] ** 2
    row.rotational_energy_1, row.rotational_energy_2, row.rotational_energy_3 = first, second, third
    tally(law, drawn, translations, histograms[DRAWN_ACCEPTED if row.accepted else DRAWN_REJECTED])
    if row.accepted:
        tally(law, proposal.momenta, translations, histograms[FINAL_ACCEPTED])
