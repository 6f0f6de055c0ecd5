"""g(r) for each pair of species, summed over stretches of the run that double in length as it grows."""

import math

import numpy as np

from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.close_pairs import ClosePairs

_STRETCHES = 64
_BIN, _MOST_BINS = 0.02, 1000  # The width is in the smallest sigma.


class PairDistribution:
    """Pairs within a molecule are left out, of the counts and of what they are compared with."""

    def __init__(self, fluid: Fluid, reach: float) -> None:
        self._width = max(_BIN * float(fluid.core_sizes.min()), reach / _MOST_BINS)
        bins, species = max(1, int(reach / self._width + 1e-9)), len(fluid.species)
        self._close = ClosePairs.of(fluid.sites, fluid.cell)
        self._labels = fluid.site_species.astype(np.int64), fluid.site_particles.astype(np.int64)
        self._counts = np.zeros((species, species, bins))
        self._upper = np.triu_indices(species)
        self._pairs = _ordered_pairs(fluid)[self._upper]

        self.edges = self._width * np.arange(bins + 1)
        self.sums = np.zeros((_STRETCHES, len(self._pairs), bins))
        self.readings = np.zeros((_STRETCHES, bins))  # A shell counts only while it fits into the box.
        self.stretch = np.ones(1, np.int64)  # Its length in moves.

    def add(self, positions: Array, cell: Cell, move: int) -> None:
        """Count the configuration after `move`, of which the first is 1."""
        while move > _STRETCHES * self.stretch[0]:
            for array in (self.sums, self.readings):
                array[: _STRETCHES // 2] = array[0::2] + array[1::2]
                array[_STRETCHES // 2 :] = 0
            self.stretch *= 2
        self._counts[:] = 0
        _count_pairs(self._close, positions, cell.box, *self._labels, self._width, self._counts)
        counts = (self._counts + self._counts.transpose(1, 0, 2))[self._upper]
        ideal = np.outer(self._pairs, 4 / 3 * np.pi * np.diff(self.edges**3) / cell.volume)
        fits, stretch = self.edges[1:] <= cell.widths.min() / 2 * (1 + 1e-9), (move - 1) // self.stretch[0]
        self.sums[stretch] += fits * counts / np.where(ideal > 0, ideal, np.nan)
        self.readings[stretch] += fits

    def checkpoint(self) -> dict[str, Array]:
        return {f"pair_{name}": getattr(self, name) for name in ("edges", "sums", "readings", "stretch")}


def _ordered_pairs(fluid: Fluid) -> Array:
    """How many ways there are to pick a site of one species and a site of another particle."""
    counts, species = fluid.species_counts.astype(float), len(fluid.species)
    pairs = np.outer(counts, counts) - np.diag(np.bincount(fluid.atom_species, minlength=species))
    for kind in fluid.molecules:
        own = np.bincount(kind.site_species, minlength=species)
        pairs -= kind.count * np.outer(own, own)
    return pairs


@compiled
def _count_pairs(
    pairs: ClosePairs,
    positions: Array,
    box: Array,
    species: Array,
    particles: Array,
    width: float,
    counts: Array,
) -> None:
    bins = counts.shape[2]
    pairs.begin(positions, box, width * bins)
    while pairs.next_batch():
        for pair in range(pairs.count):
            (i, j), shell = pairs.sites(pair), int(math.sqrt(pairs.separation(pair)[3]) / width)
            if particles[i] != particles[j] and shell < bins:
                counts[species[i], species[j], shell] += 1
