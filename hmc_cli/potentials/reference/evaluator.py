"""The forces and energies of the references. Their cell is fixed, so they give no virial."""

import numpy as np

from hmc_cli.machine.jit import Array, kernel
from hmc_cli.machine.team import Team
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.cell import from_fractions, to_fractions, triple
from hmc_cli.neighbours.close_pairs import ClosePairs, are_finite
from hmc_cli.potentials.evaluator import BLOWN_UP, Evaluator, Sites, Totals
from hmc_cli.potentials.reference.term import Reference


class Springs(Evaluator):
    """An Einstein crystal whose sites follow the centre of mass, so that a translation costs nothing."""

    sites: Array  # (atoms, 3), in fractions of the cell.
    constant: Array  # One number.
    stretches: Array  # (atoms, 3)
    energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        self._stretch(sites)
        for atom in range(len(self.sites)):
            for axis in range(3):
                sites.forces[3 * atom + axis] -= self.constant[0] * self.stretches[atom, axis]
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        self.energy = 0.5 * self.constant[0] * self._stretch(sites)
        return Totals(self.energy, 0.0, np.nan)

    @kernel
    def _stretch(self, sites: Sites) -> float:
        """Returns the sum of the squares. The first atom tells roughly where the crystal has drifted."""
        own, stretches, first = (
            self.sites,
            self.stretches,
            to_fractions(sites.box, *triple(sites.positions, 0)),
        )
        for atom in range(len(own)):
            stretch, place = stretches[atom], to_fractions(sites.box, *triple(sites.positions, atom))
            for axis in range(3):
                offset = place[axis] - own[atom, axis] - (first[axis] - own[0, axis])
                stretch[axis] = offset - np.floor(offset + 0.5)
            stretch[0], stretch[1], stretch[2] = from_fractions(sites.box, stretch[0], stretch[1], stretch[2])
        squares = 0.0
        for axis in range(3):
            drift = 0.0
            for atom in range(len(own)):
                drift += stretches[atom, axis]
            for atom in range(len(own)):
                stretches[atom, axis] -= drift / len(own)
                squares += stretches[atom, axis] ** 2
        return squares

    def energies(self) -> dict[str, float]:
        return {"reference_energy": self.energy}

    def checkpoint(self) -> dict[str, Array]:
        return {"sites": self.sites, "constant": self.constant}


class SoftSpheres(Evaluator):
    """u = height (1 - r^2 / reach^2)^3. It is bounded, so it can be faded out to the ideal gas."""

    pairs: ClosePairs
    shape: Array  # The height and the reach.
    energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if not are_finite(sites.positions):
            return False
        self._sum(sites, True)
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        if not are_finite(sites.positions):
            return BLOWN_UP
        self.energy = self._sum(sites, False)
        return Totals(self.energy, 0.0, np.nan)

    @kernel
    def _sum(self, sites: Sites, with_forces: bool) -> float:
        pairs, height, inverse, energy = self.pairs, self.shape[0], self.shape[1] ** -2, 0.0
        pairs.begin(sites.positions, sites.box, self.shape[1])
        while pairs.next_batch():
            for pair in range(pairs.count):
                (i, j), separation = pairs.sites(pair), pairs.separation(pair)
                overlap = max(1 - separation[3] * inverse, 0.0)
                energy += height * overlap**3
                if with_forces:
                    for axis in range(3):
                        force = 6 * height * inverse * overlap**2 * separation[axis]
                        sites.forces[3 * i + axis] += force
                        sites.forces[3 * j + axis] -= force
        return energy

    def energies(self) -> dict[str, float]:
        return {"reference_energy": self.energy}

    def checkpoint(self) -> dict[str, Array]:
        return {"shape": self.shape}


def build(term: Reference, fluid: Fluid, team: Team) -> Evaluator:
    if term.springs:
        return Springs(np.zeros((fluid.sites, 3)), np.zeros(1), np.zeros((fluid.sites, 3)))
    return SoftSpheres(ClosePairs.of(fluid.sites, fluid.cell), np.ones(2))
