"""How long neighbours stay together. A cluster or an ion pair can travel far and never change its members."""

import numpy as np

from hmc_cli.machine.jit import Array, Record, compact, inlined, kernel
from hmc_cli.machine.structs import Struct
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.cell import in_registers, minimum_image, triple
from hmc_cli.neighbours.close_pairs import ClosePairs
from hmc_cli.potentials.evaluator import Sites

# In collision diameters. Vibration alone does not carry a pair from the first to the second.
_MET, _PARTED = 1.2, 1.6
_SLOTS = 64  # The contacts that are followed at once, of each pair of species. A power of two.
_EMPTY = -1
# A run must be longer than the mean age of n contacts by the factor _MARGIN + _MARGIN_IF_FEW / n.
_MARGIN, _MARGIN_IF_FEW = 1.5, 3.0


class Contacts(Struct):
    """Follows a sample of the touching sites of each pair of species, and reports the slowest to part."""

    species: Array
    particles: Array
    diameters: Array  # (species, species)
    partners: Array  # (species, species, slots, 2) sites. The lower species comes first.
    met_at: Array  # (species, species, slots): the move at which each contact was first seen.
    vacancies: int = 0  # Empty slots since the last `read`.

    @classmethod
    def of(cls, fluid: Fluid, temperature: float) -> "Contacts":
        shape = (len(fluid.species), len(fluid.species), _SLOTS)
        return cls(
            species=fluid.site_species.astype(np.int8),
            particles=fluid.site_particles.astype(np.int32),
            diameters=fluid.collision_diameters(temperature),
            partners=np.full((*shape, 2), _EMPTY, np.int32),
            met_at=np.zeros(shape, np.int64),
        )

    @kernel
    def follow(self, pairs: ClosePairs, move: int) -> None:
        """Take up those of a batch of close pairs that touch, where there is room."""
        for pair in range(pairs.count):
            if not self.vacancies:
                return
            i, j = pairs.sites(pair)
            a, b = min(self.species[i], self.species[j]), max(self.species[i], self.species[j])
            slot = (i + j) & (_SLOTS - 1)  # A pair always gets the same slot, so none is followed twice.
            if self.partners[a, b, slot, 0] != _EMPTY or self.particles[i] == self.particles[j]:
                continue
            if pairs.separation(pair)[3] < (_MET * self.diameters[a, b]) ** 2:
                self.partners[a, b, slot, 0], self.partners[a, b, slot, 1] = i, j
                self.met_at[a, b, slot] = move
                self.vacancies -= 1

    @compact
    def read(self, sites: Sites, move: int, row: Record) -> None:
        """Let go of the pairs that have parted, and record how long a run the others call for."""
        kinds = len(self.diameters)
        row.exchange_time = row.exchange_pair = 0.0
        self.vacancies = 0
        for a in range(kinds):
            for b in range(a, kinds):
                ages = count = 0
                for slot in range(_SLOTS):
                    i, j = self.partners[a, b, slot, 0], self.partners[a, b, slot, 1]
                    if i == _EMPTY:
                        continue
                    if _squared_distance(sites, i, j) > (_PARTED * self.diameters[a, b]) ** 2:
                        self.partners[a, b, slot, 0] = _EMPTY
                    else:
                        ages, count = ages + move - self.met_at[a, b, slot], count + 1
                if self.diameters[a, b] > 0:
                    self.vacancies += _SLOTS - count
                needed = ages / count * (_MARGIN + _MARGIN_IF_FEW / count) if count else 0.0
                if needed > row.exchange_time:
                    row.exchange_time, row.exchange_pair = needed, a * kinds + b

    def checkpoint(self) -> dict[str, Array]:
        return {"contact_partners": self.partners, "contact_moves": self.met_at}


@inlined
def _squared_distance(sites: Sites, i: int, j: int) -> float:
    a, b = triple(sites.positions, i), triple(sites.positions, j)
    x, y, z = minimum_image(in_registers(sites.box), a[0] - b[0], a[1] - b[1], a[2] - b[2])
    return x**2 + y**2 + z**2
