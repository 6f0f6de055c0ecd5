"""The Stillinger-Weber term: which sums serve which request, and the energy of a test particle."""

import math

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.team import Team
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.search import Search
from hmc_cli.potentials.evaluator import BLOWN_UP, GUIDE, WITHIN, Evaluator, Sites, TestParticle, Totals
from hmc_cli.potentials.stillinger_weber.pairs import Pairs
from hmc_cli.potentials.stillinger_weber.sums import ExactSums, GuideSums
from hmc_cli.potentials.stillinger_weber.term import StillingerWeber

_DENSEST = 3.0  # Sites in a sigma^3: six times a liquid's. Beyond it a configuration counts as blown up.
_TEST_BOND = np.dtype([("host", np.int64), *((name, float) for name in ("x", "y", "z", "g"))])


class StillingerWeberEvaluator(Evaluator):
    search: Search
    guide: GuideSums
    exact: ExactSums
    test_bonds: Array  # Of a test particle, each with its unit vector.
    pair_energy: float = 0.0
    three_body_energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if kind in (GUIDE, WITHIN):
            if not (
                self._locate(sites) and self.guide.evaluate(sites.positions, self.search.tree.steps, True)
            ):
                return False
            self.guide.add_to(sites.forces)
            return True
        if not math.isfinite(self._sum_exactly(sites, True).energy):
            return False
        self.exact.add_to(sites.forces)
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        return self._sum_exactly(sites, False)

    @inlined
    def _locate(self, sites: Sites) -> bool:
        return self.search.locate(sites.positions, sites.box, self.exact.law.cutoff, sites.probing)

    @kernel
    def _sum_exactly(self, sites: Sites, forces: bool) -> Totals:
        if not (self._locate(sites) and self.exact.evaluate(sites.positions, sites.box, forces)):
            return BLOWN_UP
        self.pair_energy = self.three_body_energy = virial = 0.0
        for share in self.exact.shares:
            self.pair_energy += share.pair_energy
            self.three_body_energy += share.three_body_energy
            virial += share.virial
        return Totals(self.pair_energy + self.three_body_energy, virial, np.nan)

    def prepare_insertions(self, box: Array) -> float:
        return self.exact.law.cutoff

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        """Its pairs, the triplets centred on it, and those centred on its neighbours."""
        law, hosts, place, energy = self.exact.law, particle.hosts, particle.positions[0], 0.0
        bonds = self.test_bonds[: hosts.near(place[0], place[1], place[2])]
        for n in range(len(bonds)):
            bond, entry = bonds[n], hosts.separations[n]
            bond.host, length = hosts.found[n], math.sqrt(entry[3])
            bond.x, bond.y, bond.z = entry[0] / length, entry[1] / length, entry[2] / length
            bond.g, inverse = self._weight(length), law.sigma / length
            pair = law.repulsion * inverse**law.p - law.attraction * inverse**law.q
            energy += pair * math.exp(law.sigma / (length - law.cutoff))
            for other in bonds[:n]:
                cosine = bond.x * other.x + bond.y * other.y + bond.z * other.z
                energy += law.strength * bond.g * other.g * (cosine - law.cosine) ** 2
        if not energy < particle.overlap_energy:
            return energy
        for bond in bonds:
            host = particle.host_positions[3 * bond.host :]
            for k in range(hosts.near(host[0], host[1], host[2])):
                if hosts.found[k] != bond.host:
                    entry = hosts.separations[k]
                    length = math.sqrt(entry[3])
                    cosine = -(bond.x * entry[0] + bond.y * entry[1] + bond.z * entry[2]) / length
                    energy += law.strength * bond.g * self._weight(length) * (cosine - law.cosine) ** 2
        return energy

    @inlined
    def _weight(self, length: float) -> float:
        law = self.exact.law
        return math.exp(law.gamma * law.sigma / (length - law.cutoff)) if length < law.cutoff else 0.0

    def energies(self) -> dict[str, float]:
        return {"pair_energy": self.pair_energy, "three_body_energy": self.three_body_energy}

    def expect_displacement(self, displacement: float, volume: float) -> None:
        self.search.fit_skin(displacement, volume, self.exact.law.cutoff)

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint()


def build(term: StillingerWeber, fluid: Fluid, team: Team) -> StillingerWeberEvaluator:
    search = Search.over(np.arange(fluid.sites), fluid.site_species, fluid.site_particles, fluid.cell, team)
    # The system maps only the pages that are touched, so spare room is free.
    room = math.ceil(fluid.sites * _DENSEST * 2 / 3 * math.pi * (term.cutoff / term.sigma) ** 3)
    pairs = [Pairs.of(search, room) for _ in range(team.shares)]
    return StillingerWeberEvaluator(
        search=search,
        guide=GuideSums.of(term, search, pairs),
        exact=ExactSums.of(term, search, pairs),
        test_bonds=np.zeros(fluid.sites, _TEST_BOND),
    )
