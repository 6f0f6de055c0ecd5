"""Widom's test particles (J. Chem. Phys. 39, 2808): beta mu_ex = -ln <exp(-beta dU)>."""

import numpy as np

from hmc_cli.engine.systems.lattice import random_orientations
from hmc_cli.engine.systems.rigid import orientation, rotate
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid, Parameters
from hmc_cli.model.records import insertion_kinds
from hmc_cli.neighbours.cell import triple
from hmc_cli.neighbours.cell_list import CellList
from hmc_cli.potentials.evaluator import Evaluator, TestParticle

_OVERLAP_ENERGY = 300.0  # In k T. The square of exp(300) still fits a float64.
_AT_ONCE = 1 << 16


class Insertions:
    def __init__(self, parameters: Parameters, fluid: Fluid, system: System) -> None:
        self._parameters, self._system, self._energies = parameters, system, compiled(_energies)
        self._positions, self._kinds = np.zeros(3 * fluid.sites), {}
        hosts = CellList.of(fluid.sites, fluid.cell), self._positions, fluid.site_species.astype(np.int64)
        for name, kind in insertion_kinds(fluid).items():
            if kind < len(fluid.molecules):
                offsets, species = fluid.shapes[kind].offsets, fluid.molecules[kind].site_species
            else:
                offsets, species = np.zeros((1, 3)), np.array([kind - len(fluid.molecules)])
            overlap_energy = _OVERLAP_ENERGY * parameters.temperature
            particle = TestParticle(np.zeros(offsets.shape), species.astype(np.int64), *hosts, overlap_energy)
            self._kinds[name] = particle, offsets.flatten()

    def energies(self, name: str, positions: Array, box: Array, centres: Array, turns: Array) -> Array:
        """dU for a particle of one kind at each centre. The potential must last have measured `positions`."""
        (particle, offsets), energies = self._kinds[name], np.empty(len(centres))
        self._positions[:] = positions
        reach = max(term.prepare_insertions(box) for term in self._system.terms.values())
        self._energies(
            self._system.potential, particle, offsets, box, reach, centres.ravel(), turns, energies
        )
        return energies

    def measure(self, positions: Array, box: Array, move: int) -> dict[str, float]:
        """The means of exp(-beta dU) and of its square. The random numbers are not the chain's."""
        rng, count = np.random.default_rng([self._parameters.seed, move]), self._parameters.measure.insertions
        means: dict[str, float] = {}
        for name, (particle, _) in self._kinds.items():
            total = squares = 0.0
            for done in range(0, count, _AT_ONCE):
                centres = Cell(box).positions(rng.random((min(_AT_ONCE, count - done), 3)))
                turns = random_orientations(len(centres) if len(particle.species) > 1 else 0, rng)
                exponents = self.energies(name, positions, box, centres, turns) / self._parameters.temperature
                weights = np.exp(-np.maximum(exponents[exponents < _OVERLAP_ENERGY], -_OVERLAP_ENERGY))
                total, squares = total + weights.sum(), squares + np.square(weights).sum()
            means |= {f"insertion/{name}": total / count, f"insertion_squared/{name}": squares / count}
        return means


def _energies(
    potential: Evaluator,
    particle: TestParticle,
    offsets: Array,
    box: Array,
    reach: float,
    centres: Array,
    turns: Array,
    out: Array,
) -> None:
    particle.hosts.fill(particle.host_positions, box, reach)
    for n in range(len(out)):
        for site in range(len(particle.species)):
            arm = rotate(orientation(turns, n), triple(offsets, site))
            for axis in range(3):
                particle.positions[site, axis] = centres[3 * n + axis] + arm[axis]
        out[n] = potential.insertion_energy(particle)
