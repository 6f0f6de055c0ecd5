"""The hybrid Monte Carlo move."""

import math

import numpy as np
from numpy.random import Generator

from hmc_cli.engine.moves.acceptance import GENERAL, Acceptance, metropolis, rule_exponent
from hmc_cli.engine.moves.bias import bias_change
from hmc_cli.engine.moves.integrators import propagate
from hmc_cli.engine.moves.momenta import MomentumLaw, add_to_histogram, kinetic_energy, log_density, refresh
from hmc_cli.engine.moves.move import Move, Sampler
from hmc_cli.engine.systems.state import ENERGY, State, copy_state
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Array, Record, inlined
from hmc_cli.machine.threads import read_shared

DRAWN_REJECTED, DRAWN_ACCEPTED, FINAL_ACCEPTED = range(3)


@inlined
def propose_and_judge(
    system: System, sampler: Sampler, current: State, proposal: State, rng: Generator, row: Record
) -> bool:
    """The paper's three steps, from `current` to `proposal`."""
    law, beta = sampler.law, sampler.acceptance.beta

    # Step 1. Draw the momenta from P(p).
    refresh(law, current.momenta, rng)

    # Step 2. Follow a time-reversible trajectory.
    copy_state(current, proposal)
    sampler.bias.order.forget(proposal)
    log_jacobian = propagate(system, sampler.integrator, proposal, beta, rng)
    proposal.observed[ENERGY] = np.nan
    if math.isfinite(log_jacobian):
        system.measure(proposal)

    # Step 3. Accept or reject.
    old, new = current.momenta, proposal.momenta
    row.delta_u = proposal.observed[ENERGY] - current.observed[ENERGY]
    row.delta_k = kinetic_energy(system.inverse_mass, new) - kinetic_energy(system.inverse_mass, old)
    row.delta_h = row.delta_u + row.delta_k
    changes = row.delta_u, row.delta_h, log_density(law, new) - log_density(law, old)
    row.delta_bias = bias_change(sampler.bias, current, proposal)
    row.exponent = rule_exponent(sampler.acceptance, *changes, log_jacobian) + row.delta_bias
    row.work = rule_exponent(Acceptance(GENERAL, beta, True, 0.0), *changes, log_jacobian) + row.delta_bias
    return metropolis(row.exponent, rng)


class HybridMove(Move):
    histograms: Array  # Of the momenta, indexed first by DRAWN_REJECTED and its neighbours.

    @inlined
    def make(
        self, system: System, sampler: Sampler, current: State, proposal: State, rng: Generator, row: Record
    ) -> bool:
        row.accepted = propose_and_judge(system, sampler, current, proposal, rng, row)
        if read_shared(sampler.integrator.halt, 0):
            return False
        _record_momenta(system.inverse_mass, sampler.law, current, proposal, row, self.histograms)
        if row.accepted:
            copy_state(proposal, current)
        elif sampler.law.flip:  # Unless a rejection turns them round, momenta that persist lose their law.
            for k in range(len(current.momenta)):
                current.momenta[k] = -current.momenta[k]
        return True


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
    add_to_histogram(law, drawn, translations, histograms[DRAWN_ACCEPTED if row.accepted else DRAWN_REJECTED])
    if row.accepted:
        add_to_histogram(law, proposal.momenta, translations, histograms[FINAL_ACCEPTED])
