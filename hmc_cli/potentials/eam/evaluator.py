"""The embedded-atom term: its arrays, and the tasks of a force or energy evaluation."""

import math
from typing import Any, ClassVar

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.jumps import Shells
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.search import Search
from hmc_cli.potentials.eam import exact, forces
from hmc_cli.potentials.eam.functions import Functions
from hmc_cli.potentials.eam.guide import Fitter
from hmc_cli.potentials.eam.term import EmbeddedAtom
from hmc_cli.potentials.evaluator import (
    BLOWN_UP,
    GUIDE,
    SMEARED,
    WITHIN,
    Evaluator,
    Guide,
    Sites,
    TestParticle,
    Totals,
)

_PUSH = 1e5  # Of the `CORE` forces, in the energy scale and the core size: more than relaxation lets stand.
_CLEARANCE = 1.05  # In hard cores.


class EmbeddedAtomEvaluator(Evaluator):
    """Elements that the fluid lacks are left out of all its tables."""

    force_precision: ClassVar[type] = np.float32

    fitted: dict[str, Any]  # The `Fitter`, and the guide that it last fitted.
    search: Search
    exact: exact.ExactSums
    guide: forces.GuideSums
    whole: forces.GuideTables
    near: forces.GuideTables
    table_rows: Array  # Of each of the fluid's species.
    core_size: float  # The largest.
    boost: float = 1.0
    split: bool = False  # Within a step, only the `near` forces act.
    widest_shell: float = 0.0
    pair_energy: float = 0.0
    embedding_energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if kind in (GUIDE, WITHIN):
            return self._add_guide_forces(sites, self.split and kind == WITHIN)
        reach = self.exact.functions.cutoff + self.widest_shell * (kind == SMEARED)
        if not self._embed(sites, reach):
            return False
        self.search.keep_lists()
        self.search.team.share_out(task(exact.sum_forces, self.exact, sites.box, kind, reach))
        self.search.team.share_out(task(exact.collect, self.exact, sites.forces))
        return True

    @inlined
    def _add_guide_forces(self, sites: Sites, within: bool) -> bool:
        search, tables = self.search, self.near if within else self.whole
        if not search.locate(sites.positions, sites.box, tables.end, sites.probing or within):
            return False
        if not within:
            search.team.share_out(task(forces.sum_densities, self.guide, tables))
            search.team.share_out(task(forces.weigh, self.guide, self.exact.functions, self.boost))
            search.keep_lists()
        search.team.share_out(task(forces.sum_forces, self.guide, tables, not within))
        self.guide.tiles.add_to(sites.forces, 1.0)
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        if not self._embed(sites, self.exact.functions.cutoff):
            return BLOWN_UP
        pairs, embedding = self.exact.pair_totals.added_up(), self.exact.embedding_totals.added_up()
        self.pair_energy, self.embedding_energy = pairs.energy, embedding.energy
        return Totals(pairs.energy + embedding.energy, pairs.virial + embedding.virial, np.nan)

    @kernel
    def _embed(self, sites: Sites, reach: float) -> bool:
        if not self.search.locate(sites.positions, sites.box, reach, sites.probing):
            return False
        self.exact.sites.fill(sites.positions, sites.arms, sites.box)
        self.search.team.share_out(task(exact.sum_pairs, self.exact, sites.box))
        self.search.team.share_out(task(exact.embed, self.exact))
        return True

    @inlined
    def extrapolated(self) -> int:
        count = 0
        for share in self.exact.shares:
            count += share.extrapolated
        return count

    def prepare_insertions(self, box: Array) -> float:
        return self.exact.functions.cutoff

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        """Its pairs, its own embedding, and the change in that of its neighbours."""
        functions, hosts, place = self.exact.functions, particle.hosts, particle.positions[0]
        a, energy, rho = self.table_rows[particle.species[0]], 0.0, 0.0
        for n in range(hosts.near(place[0], place[1], place[2])):
            slot, r = self.search.site_slots[hosts.found[n]], math.sqrt(hosts.separations[n, 3])
            if r < functions.cutoff:
                b, before = exact.species_in(self.search, slot), self.exact.densities[slot]
                if r < functions.hard_cores[a, b]:
                    return np.inf
                own, after = functions.between(a, b, r), before + functions.between(b, a, r).density
                energy += functions.embedding(b, after)[0] - functions.embedding(b, before)[0]
                energy, rho = energy + own.pair, rho + own.density
        return energy + functions.embedding(a, rho)[0]

    def energies(self) -> dict[str, float]:
        return {"pair_energy": self.pair_energy, "embedding_energy": self.embedding_energy}

    def set_guide(self, guide: Guide) -> bool:
        """A jump at the cutoff is always spread over the last piece of the fit, whatever the smoothing."""
        fitter = self.fitted["fitter"]
        self.split, self.boost = guide.near > 0, guide.boost if guide.near else 1.0
        wanted = min(guide.cutoff or math.inf, self.exact.functions.cutoff), guide.near, self.boost
        if wanted != self.fitted.get("guide"):
            self.fitted["guide"] = wanted
            self.whole.put(fitter.whole(*wanted))
            if self.split:
                self.near.put(fitter.near(guide.near))
        return True

    def smear_jumps(self, shells: Shells) -> None:
        species = self.fitted["fitter"].species
        self.exact.shells[:] = shells.width[np.ix_(species, species)] / 2
        self.widest_shell = self.exact.shells.max()

    def expect_displacement(self, displacement: float, volume: float) -> None:
        near = self.near.end if self.split else 0.0
        self.search.fit_tiers(displacement, volume, self.exact.functions.cutoff, near, self.core_size)

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint()


def build(term: EmbeddedAtom, fluid: Fluid, team: Team) -> EmbeddedAtomEvaluator:
    fitter, present = Fitter(term, fluid), fluid.species_counts > 0
    species, rows, among = fitter.species, np.cumsum(present) - 1, np.ix_(present, present)
    search = Search.over(
        np.arange(fluid.sites), rows[fluid.site_species], fluid.site_particles, fluid.cell, team
    )
    hard_cores, closest = term.walls.hard_core[among].copy(), term.walls.closest[among]
    functions = Functions.of(term.tables.among(species), hard_cores, float(term.cutoff))
    clearances = np.maximum(closest, _CLEARANCE * hard_cores)
    push = _PUSH * max(fluid.energy_scale, term.temperature) / fluid.core_sizes.min()
    evaluator = EmbeddedAtomEvaluator(
        fitted={"fitter": fitter},
        search=search,
        exact=exact.ExactSums.of(functions, search, clearances, push, term.temperature),
        guide=forces.GuideSums.of(search),
        whole=forces.GuideTables.of(len(species), len(fitter.densities)),
        near=forces.GuideTables.of(len(species), 0),
        table_rows=rows,
        core_size=fluid.core_sizes.max(),
    )
    evaluator.set_guide(Guide())
    return evaluator
