"""The move that changes a tilted cell's shape at constant volume. With the volume move, it is the triclinic
barostat.

Cells h have the measure dh / V^2 over all nine components (Martyna, Tobias and Klein, J. Chem. Phys. 101,
4177), which does not depend on the choice of the lattice's vectors. The change h -> M h with det M = 1 keeps
that measure and the triangular form, so its Jacobian is 1. The strain h -> h M would not keep the measure.
"""

import math

from numpy.random import Generator

from hmc_cli.engine.measurements.thermodynamics import record_cell
from hmc_cli.engine.moves.acceptance import metropolis
from hmc_cli.engine.moves.bias import bias_change
from hmc_cli.engine.moves.move import Move, Sampler
from hmc_cli.engine.systems.state import ENERGY, State, copy_state
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Array, Record, compact, inlined
from hmc_cli.neighbours.cell import Matrix, deform, least_width
from hmc_cli.potentials.evaluator import GUIDE

_TRIALS = 3  # In each pass. A walk in five dimensions is slow, and a trial costs only an energy.


class ShapeMove(Move):
    edges: Array  # At the start. They give each shear the same angle, however oblong the cell is.
    least_width: float
    step: float = 0.0  # The largest strain; zero for no move.

    @compact
    def make(
        self, system: System, sampler: Sampler, current: State, proposal: State, rng: Generator, row: Record
    ) -> bool:
        accepted = 0
        for _ in range(_TRIALS if self.step else 0):
            copy_state(current, proposal)
            deform(proposal.box, proposal.positions, self.draw(rng))
            sampler.bias.order.forget(proposal)
            system.measure(proposal)
            exponent = sampler.acceptance.beta * (proposal.observed[ENERGY] - current.observed[ENERGY])
            if metropolis(exponent + bias_change(sampler.bias, current, proposal), rng):
                if least_width(proposal.box) < self.least_width or not system.potential.fits(proposal.box):
                    return False
                copy_state(proposal, current)
                accepted += 1
        if accepted:
            system.update_forces(current, GUIDE)
        row.shape_acceptance = accepted / _TRIALS
        record_cell(current, row)
        return True

    @inlined
    def draw(self, rng: Generator) -> Matrix:
        """M = D exp(S) D, for a stretch D^2 and a shear S. The opposite random numbers give its inverse."""
        x, y, z = rng.random(), rng.random(), rng.random()
        mean, edges = (x + y + z) / 3, self.edges
        a, b = math.exp(self.step * (x - mean) / 2), math.exp(self.step * (y - mean) / 2)
        c = 1 / (a * b)
        ba = self.step * (2 * rng.random() - 1) * edges[1] / edges[0]
        ca = self.step * (2 * rng.random() - 1) * edges[2] / edges[0]
        cb = self.step * (2 * rng.random() - 1) * edges[2] / edges[1]
        return a * a, b * b, c * c, b * ba * a, c * (ca + cb * ba / 2) * a, c * cb * b
