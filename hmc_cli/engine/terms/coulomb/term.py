"""The Coulomb term, U = pairs + mesh - each particle with itself - the background.

The splitting stretches with the box: alpha goes as 1 / s and the cutoff as s, where s is the most that any
edge has grown since the start. So the mesh is never coarser for the splitting than it was, U is a continuous
function of the box, and scaling all lengths by s divides U by s exactly. That gives the virial too.
"""

import math

import numpy as np

from hmc_cli import parameters
from hmc_cli.engine.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    add_to_sites,
    column_sums,
    load,
    store,
    zeros_like,
)
from hmc_cli.engine.machine.team import Team
from hmc_cli.engine.machine.threads import task
from hmc_cli.engine.neighbours.search import Search
from hmc_cli.engine.neighbours.tiles import ExactSites, TileForces
from hmc_cli.engine.terms.coulomb import pairs
from hmc_cli.engine.terms.coulomb.mesh import Charges, Mesh
from hmc_cli.engine.terms.coulomb.pairs import Screening, accumulate_exactly, accumulate_guide
from hmc_cli.engine.terms.term import BLOWN_UP, CORE, GUIDE, Guide, Sites, Subtotals, Term, Totals


class Coulomb(Term):
    search: Search
    charges: Array
    charged: Array  # The sites that have one.
    first_box: Array
    cutoff: float
    core: float

    guide_polynomial: Array
    guide_charges: Array  # In the tree's order, like `exact_charges`.
    guide_mesh: Mesh
    tile_forces: TileForces

    alpha: float
    exact_polynomial: Array
    exact_charges: Array
    exact_mesh: Mesh
    exact_sites: ExactSites
    exact_sums: Array
    exact_forces: Array
    subtotals: Subtotals

    net_charge: float
    unlike_charge_squared: float  # The net charge squared, less the same of each particle.
    energy: float = 0.0

    @classmethod
    def build(cls, term: parameters.Coulomb, fluid: parameters.Fluid, team: Team) -> "Coulomb":
        charges, owners, exact, guide = (
            np.array(term.charges)[fluid.site_species],
            fluid.site_particles,
            term.exact,
            term.guide,
        )
        charged = np.flatnonzero(charges)
        search = Search.over(charged, np.zeros(fluid.sites), owners, team)
        clusters = search.tree.clusters.size
        return cls(
            search=search,
            charges=charges,
            charged=charged,
            first_box=np.array(fluid.box, float),
            cutoff=exact.cutoff,
            core=term.core,
            guide_polynomial=pairs.smooth_force(guide.alpha * exact.cutoff),
            guide_charges=aligned_zeros((clusters, CLUSTER), np.float32),
            guide_mesh=Mesh.of(guide, search, np.float32),
            tile_forces=TileForces.of(search),
            alpha=exact.alpha,
            exact_polynomial=pairs.smooth_part(exact.alpha * exact.cutoff, max(term.accuracy / 1000, 1e-14)),
            exact_charges=aligned_zeros((clusters, CLUSTER), float),
            exact_mesh=Mesh.of(exact, search, np.float64),
            exact_sites=ExactSites.of(search, molecular=False),
            exact_sums=aligned_zeros((team.shares, clusters, 3, DOUBLE_LANES), float),
            exact_forces=np.zeros(3 * fluid.sites),
            subtotals=Subtotals.of(team.shares),
            net_charge=charges.sum(),
            unlike_charge_squared=charges.sum() ** 2 - np.sum(np.bincount(owners, charges) ** 2),
        )

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        """The guide leaves out the forces within a particle, which neither push nor turn it."""
        if kind == CORE:
            return True
        if kind != GUIDE:
            self._evaluate_exactly(sites)
            for k in range(len(sites.forces)):
                sites.forces[k] += self.exact_forces[k]
            return math.isfinite(self.energy)
        scale = self._scale(sites.box)
        screening = Screening(scale * self.cutoff, self.core, self.guide_polynomial)
        if not self._locate(sites, screening.cutoff):
            return False
        self.search.team.share_out(
            task(accumulate_guide, self.search, self.guide_charges, screening, self.tile_forces)
        )
        self.tile_forces.add_to(sites.forces, screening.cutoff**-3)
        charges = Charges(self.charges, sites.positions, sites.box, scale)
        return math.isfinite(self.guide_mesh.add_forces(charges, sites.forces))

    @kernel
    def measure(self, sites: Sites) -> Totals:
        """Unlike charges inside each other's core get an infinite energy, in place of a bottomless one."""
        collapsed = self._evaluate_exactly(sites)
        if not math.isfinite(self.energy):
            return BLOWN_UP
        virial = self.energy  # If the arms were scaled too.
        for k in range(len(sites.arms)):
            virial -= sites.arms[k] * self.exact_forces[k]
        laplacian = 4 * math.pi * self.unlike_charge_squared / (sites.box[0] * sites.box[1] * sites.box[2])
        return Totals(np.inf if collapsed else self.energy, virial, laplacian)

    @kernel
    def _evaluate_exactly(self, sites: Sites) -> bool:
        """Set `energy` and `exact_forces`. Returns whether any pair has collapsed."""
        box, scale, forces = sites.box, self._scale(sites.box), self.exact_forces
        screening = Screening(scale * self.cutoff, self.core, self.exact_polynomial)
        self.energy = np.nan
        if not self._locate(sites, screening.cutoff):
            return False
        for k in range(len(forces)):
            forces[k] = 0.0
        team = self.search.team
        self.exact_sites.fill(sites.positions, sites.arms[:0], box)
        team.share_out(
            task(
                accumulate_exactly,
                self.exact_sites,
                self.exact_charges,
                screening,
                box,
                self.exact_sums,
                self.subtotals,
            )
        )
        team.share_out(task(_collect, self.search, self.exact_sums, screening.cutoff**-2, forces))
        pair_energy, collapsed, _ = self.subtotals.added_up()

        alpha = self.alpha / scale
        mesh_energy = self.exact_mesh.add_forces(Charges(self.charges, sites.positions, box, scale), forces)
        background = -math.pi * self.net_charge**2 / (2 * alpha**2 * box[0] * box[1] * box[2])
        self.energy = pair_energy + mesh_energy + self._take_out_own_particle(sites, alpha) + background
        return collapsed > 0

    @kernel
    def _take_out_own_particle(self, sites: Sites, alpha: float) -> float:
        """The mesh counts q q' erf(alpha r) / r within each particle, and half its limit for each site."""
        charged, owners, arms, forces = (
            self.charged,
            self.search.site_particles,
            sites.arms,
            self.exact_forces,
        )
        energy, peak = 0.0, 2 * alpha / math.sqrt(math.pi)
        for n in range(len(charged)):
            i = charged[n]
            energy -= 0.5 * peak * self.charges[i] ** 2
            for j in charged[n + 1 :]:
                if owners[j] != owners[i]:
                    break
                apart = (
                    arms[3 * i] - arms[3 * j],
                    arms[3 * i + 1] - arms[3 * j + 1],
                    arms[3 * i + 2] - arms[3 * j + 2],
                )
                squared, product = (
                    apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2,
                    self.charges[i] * self.charges[j],
                )
                smooth = math.erf(alpha * math.sqrt(squared)) / math.sqrt(squared)
                energy -= product * smooth
                force = product * (peak * math.exp(-(alpha**2) * squared) - smooth) / squared
                for axis in range(3):
                    forces[3 * i + axis] += force * apart[axis]
                    forces[3 * j + axis] -= force * apart[axis]
        return energy

    @inlined
    def _scale(self, box: Array) -> float:
        return max(box[0] / self.first_box[0], box[1] / self.first_box[1], box[2] / self.first_box[2])

    @kernel
    def _locate(self, sites: Sites, reach: float) -> bool:
        search = self.search
        if not search.locate(sites.positions, sites.box, reach, sites.in_passing):
            return False
        if search.due_reach:
            for slot in range(len(self.charged)):
                charge = self.charges[search.site_in(slot)]
                self.guide_charges[slot >> 2, slot & 3] = self.exact_charges[slot >> 2, slot & 3] = charge
        return True

    @kernel
    def fits(self, box: Array) -> bool:
        return 2 * self._scale(box) * self.cutoff < min(box[0], box[1], box[2])

    def energies(self) -> dict[str, float]:
        return {"coulomb_energy": self.energy}

    def set_guide(self, guide: Guide) -> bool:
        return True

    def expect_flight(self, flight: float, volume: float) -> None:
        self.search.fit_skin(flight, volume, self.cutoff * (volume / self.first_box.prod()) ** (1 / 3))

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint("coulomb_")


@kernel
def _collect(share: int, search: Search, sums: Array, factor: float, forces: Array) -> None:
    """Move all shares' sums for one share's sites into `forces`."""
    for cluster in search.clusters_of(share):
        for source in range(len(sums)):
            tile = load(sums[source], cluster, DOUBLE_LANES)
            add_to_sites(forces, load(search.tree.order, cluster, CLUSTER), column_sums(tile) * factor)
            store(sums[source], cluster, zeros_like(tile))
