"""The guide's energy: a cubic spline for each pair of species, the triplets, and a constant.

It is summed in float32, but from the positions alone. So it is a fixed function, which is all that the
correction by the exact energy needs.
"""

import math

import numpy as np

from hmc_cli.calculators.calls import Calls
from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    LANES,
    dot,
    load_fields,
    load_run,
    multiply_add,
    smaller,
    split_whole,
    square_root,
    store_run,
    total,
    zeros_like,
)
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.close_pairs import ClosePairs, are_finite
from hmc_cli.potentials.evaluator import BLOWN_UP, Evaluator, Sites, Totals
from hmc_cli.potentials.fitted.splines import PIECES, cubics, longest_reach, walled
from hmc_cli.potentials.fitted.triplets import Triplets

_LENGTH, _SLOPE = range(2)
# By the number of species: the radial functions and the coordinations of the triplets. The coefficients grow
# as the cube of that number, and these keep them near a thousand.
_TRIPLET_SIZES = {1: (7, 2), 2: (4, 1), 3: (3, 0), 4: (2, 0)}
_MOST_GROUPS = 6


class FittedGuide(Evaluator):
    pairs: ClosePairs
    triplets: Triplets
    splines: Array  # (species, species, PIECES + 1, 4): powers of the way through a piece. The last is zero.
    reach: Array  # One number, like the constant.
    constant: Array
    # For one batch of pairs:
    separations: Array  # (3, room)
    first_pieces: Array
    found: Array  # (2, room)
    spare_forces: Array
    python: dict[str, Calls]
    energy: float = 0.0

    @classmethod
    def of(cls, fluid: Fluid, temperature: float, calls: Calls) -> "FittedGuide":
        """Until it is fitted, it is a fluid of soft spheres."""
        kinds, pairs = len(fluid.species), ClosePairs.of(fluid.sites, fluid.cell)
        room, sizes = len(pairs.firsts) + LANES, _TRIPLET_SIZES.get(kinds, (1, 0))
        guide = cls(
            pairs=pairs,
            triplets=Triplets.of(fluid.atom_species, kinds, min(kinds, _MOST_GROUPS), *sizes),
            splines=aligned_zeros((kinds, kinds, PIECES + 1, 4), np.float32),
            reach=np.array([longest_reach(fluid, fluid.cell)]),
            constant=np.zeros(1),
            separations=np.zeros((3, room), np.float32),
            first_pieces=np.zeros(room, np.int32),
            found=np.zeros((2, room), np.float32),
            spare_forces=np.zeros(3 * fluid.sites),
            python={"calls": calls},
        )
        for pair, core in np.ndenumerate(fluid.pair_cores):
            guide.splines[pair] = cubics(walled(np.zeros(PIECES), guide.reach[0], core, core, temperature))
        return guide

    @property
    def calls(self) -> Calls:
        return self.python["calls"]

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        return math.isfinite(self.evaluate(sites.positions, sites.box, sites.forces, self.reach[0]).energy)

    @kernel
    def measure(self, sites: Sites) -> Totals:
        for k in range(len(self.spare_forces)):
            self.spare_forces[k] = 0.0
        totals = self.evaluate(sites.positions, sites.box, self.spare_forces, self.reach[0])
        self.energy = totals.energy
        return totals

    @kernel
    def evaluate(self, positions: Array, box: Array, forces: Array, reach: float) -> Totals:
        """Also adds the forces. Pairs beyond `reach` are left out."""
        if not are_finite(positions):
            return BLOWN_UP
        energy, virial, self.triplets.count = self.constant[0], 0.0, 0
        self.pairs.begin(positions, box, reach)
        while self.pairs.next_batch():
            self._gather()
            energy += self._read_splines()
            virial += self._scatter(forces)
        bonded = self.triplets.evaluate(forces)
        if not math.isfinite(virial + bonded[1]):
            return BLOWN_UP
        return Totals(energy + bonded[0], virial + bonded[1], np.nan)

    @inlined
    def _gather(self) -> None:
        pairs, species, separations = self.pairs, self.triplets.species, self.separations
        for n in range(pairs.count):
            i, j = pairs.sites(n)
            separations[0, n], separations[1, n], separations[2, n], _ = pairs.separation(n)
            self.first_pieces[n] = (species[i] * len(self.splines) + species[j]) * (PIECES + 1)
        for n in range(pairs.count, pairs.count + LANES):
            separations[0, n] = 2 * self.reach[0]

    @inlined
    def _read_splines(self) -> float:
        rate, energy = PIECES / self.reach[0], zeros_like(load_run(self.found[_SLOPE], 0, LANES))
        for n in range(0, self.pairs.count, LANES):
            separation = load_run(self.separations, n, LANES)
            length = square_root(dot(separation, separation))
            piece, t = split_whole(smaller(length * rate, PIECES))
            c = load_fields(self.splines, piece + load_run(self.first_pieces, n, LANES), 4)
            energy += multiply_add(multiply_add(multiply_add(c[3], t, c[2]), t, c[1]), t, c[0])
            store_run(self.found[_LENGTH], n, length)
            slope = multiply_add(multiply_add(c[3] * 3.0, t, c[2] * 2.0), t, c[1])
            store_run(self.found[_SLOPE], n, slope * rate)
        return total(energy)

    @inlined
    def _scatter(self, forces: Array) -> float:
        pairs, separations, virial = self.pairs, self.separations, 0.0
        for n in range(pairs.count):
            (i, j), length, slope = pairs.sites(n), self.found[_LENGTH, n], self.found[_SLOPE, n]
            inverse = np.float32(1.0) / length
            direction = separations[0, n] * inverse, separations[1, n] * inverse, separations[2, n] * inverse
            for axis in range(3):
                forces[np.uint64(3 * i + axis)] -= slope * direction[axis]
                forces[np.uint64(3 * j + axis)] += slope * direction[axis]
            virial -= slope * length * (length * inverse)  # NaN for two atoms in one place.
            self.triplets.add(i, j, direction, length)
        return virial

    def energies(self) -> dict[str, float]:
        return {"guide_energy": self.energy}

    def checkpoint(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in ("splines", "reach", "constant")}
        arrays |= {name: getattr(self.triplets, name) for name in ("weights", "counting", "span")}
        return {f"guide_{name}": array for name, array in arrays.items()} | self.calls.checkpoint()


@compiled
def evaluate_all(guide: FittedGuide, positions: Array, boxes: Array, reach: float, results: Array) -> None:
    """Each configuration's forces, energy and virial go to a row of `results`, which must be zero."""
    for n in range(len(positions)):
        totals = guide.evaluate(positions[n], boxes[n], results[n], reach)
        results[n, -2], results[n, -1] = totals.energy, totals.virial
