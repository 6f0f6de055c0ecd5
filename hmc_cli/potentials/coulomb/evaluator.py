"""The Coulomb term, U = pairs + mesh - each particle with itself - the background.

The splitting stretches with the box: alpha goes as 1 / s and the cutoff as s, where s is the most that any
edge has grown since the start. So the mesh is never coarser for the splitting than it was, U is a continuous
function of the box, and scaling all lengths by s divides U by s exactly. That gives the virial too.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours import cell
from hmc_cli.potentials.coulomb import pairs
from hmc_cli.potentials.coulomb.groups import Groups
from hmc_cli.potentials.coulomb.mesh import Charges, Mesh
from hmc_cli.potentials.coulomb.pairs import (
    Screening,
    accumulate_exactly,
    accumulate_guide,
    place_arms,
    place_fractions,
)
from hmc_cli.potentials.coulomb.rows import Slots
from hmc_cli.potentials.coulomb.term import Coulomb
from hmc_cli.potentials.evaluator import (
    BLOWN_UP,
    CORE,
    GUIDE,
    WITHIN,
    Evaluator,
    Guide,
    Sites,
    Subtotals,
    TestParticle,
    Totals,
)

# What the reach between the centres of groups adds to the cutoff, in their radii. The guide misses a few weak
# pairs. The energy misses none, even by rounding.
_GUIDE_RADII, _EXACT_RADII, _ROUNDING = 0.75, 2.0, 1 + 1e-5
_GUIDE_RANGE = 1.1  # Of the cutoff. Pairs up to here cost the guide nothing more.


class CoulombEvaluator(Evaluator):
    groups: Groups
    charges: Array
    charged: Array  # The sites that have one.
    owners: Array  # The particle of each site.
    first_edges: Array
    first_volume: float
    cutoff: float
    core: float

    guide_polynomial: Array
    guide_slots: Slots
    guide_mesh: Mesh

    alpha: float
    exact_polynomial: Array
    exact_slots: Slots
    exact_mesh: Mesh
    exact_forces: Array
    subtotals: Subtotals

    species_charges: Array
    image_energy: Array  # (3, 3): that of a dipole with its own images, as a quadratic form.

    net_charge: float
    unlike_charge_squared: float  # The net charge squared, less the same of each particle.
    energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if kind == CORE:
            return True
        if kind in (GUIDE, WITHIN):
            return self._add_guide(sites)
        self._evaluate_exactly(sites)
        for k in range(len(sites.forces)):
            sites.forces[k] += self.exact_forces[k]
        return math.isfinite(self.energy)

    @kernel
    def _add_guide(self, sites: Sites) -> bool:
        """The mesh's forces within a particle are left in, since they neither push nor turn it."""
        groups, team, scale = self.groups, self.groups.search.team, self._scale(sites.box)
        cutoff = scale * self.cutoff
        if not groups.locate(sites, cutoff, _GUIDE_RADII):
            return False
        reach = cutoff + _GUIDE_RADII * groups.radius
        screening = Screening(_GUIDE_RANGE * cutoff, reach, self.core, self.guide_polynomial)
        team.share_out(task(place_arms, self.guide_slots, sites.positions, screening.cutoff))
        team.share_out(task(accumulate_guide, self.guide_slots, screening))
        self.guide_slots.add_to(sites.forces, screening.cutoff**-2)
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
        laplacian = 4 * math.pi * self.unlike_charge_squared / cell.volume(sites.box)
        return Totals(np.inf if collapsed else self.energy, virial, laplacian)

    @kernel
    def _evaluate_exactly(self, sites: Sites) -> bool:
        """Set `energy` and `exact_forces`. Returns whether any pair has collapsed."""
        box, scale, forces = sites.box, self._scale(sites.box), self.exact_forces
        groups, team, cutoff = self.groups, self.groups.search.team, scale * self.cutoff
        self.energy = np.nan
        if not groups.locate(sites, _ROUNDING * cutoff, _EXACT_RADII):
            return False
        for k in range(len(forces)):
            forces[k] = 0.0
        reach = _ROUNDING * cutoff + _EXACT_RADII * groups.radius
        screening = Screening(cutoff, reach, self.core, self.exact_polynomial)
        team.share_out(task(place_fractions, self.exact_slots, sites.positions, box))
        team.share_out(task(accumulate_exactly, self.exact_slots, screening, box, self.subtotals))
        self.exact_slots.add_to(forces, cutoff**-2)
        pair_energy, collapsed, _ = self.subtotals.added_up()

        alpha = self.alpha / scale
        mesh_energy = self.exact_mesh.add_forces(Charges(self.charges, sites.positions, box, scale), forces)
        background = -math.pi * self.net_charge**2 / (2 * alpha**2 * cell.volume(box))
        self.energy = pair_energy + mesh_energy + self._take_out_own_particle(sites, alpha) + background
        return collapsed > 0

    @kernel
    def _take_out_own_particle(self, sites: Sites, alpha: float) -> float:
        """The mesh counts q q' erf(alpha r) / r within each particle, and half its limit for each site."""
        charged, owners, arms, forces = self.charged, self.owners, sites.arms, self.exact_forces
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
        now, first = cell.edges(box), self.first_edges
        return max(now[0] / first[0], now[1] / first[1], now[2] / first[2])

    @kernel
    def fits(self, box: Array) -> bool:
        return 2 * self._scale(box) * self.cutoff < cell.least_width(box)

    def prepare_insertions(self, box: Array) -> float:
        # Ewald's sum for one dipole, split so that its images are all on the side of the waves.
        now = Cell(box)
        alpha = 6 / now.widths.min()
        reach = np.ceil(2 * alpha * now.edges).astype(int)
        waves = 2 * np.pi * (np.indices(tuple(2 * reach + 1)).reshape(3, -1).T - reach) @ now.reciprocal
        squares = np.sum(waves**2, axis=1)
        weights = np.exp(-squares / (4 * alpha**2)) / np.where(squares > 0, squares, np.inf)
        own = 2 * alpha**3 / (3 * np.sqrt(np.pi)) * np.eye(3)
        self.image_energy[:] = 2 * np.pi / now.volume * (weights * waves.T) @ waves - own
        return float(np.max(now.edges / self.first_edges)) * self.cutoff

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        """For a neutral particle. With its own images only its dipole counts; the rest falls as 1 / L^5."""
        hosts, scale, energy = particle.hosts, self._scale(particle.hosts.box), 0.0
        x = y = z = 0.0
        for site in range(len(particle.species)):
            charge, place = self.species_charges[particle.species[site]], particle.positions[site]
            x, y, z = x + charge * place[0], y + charge * place[1], z + charge * place[2]
            energy += charge * self.exact_mesh.potential_at(place, hosts.box, scale)
            if not charge:
                continue
            for n in range(hosts.near(place[0], place[1], place[2])):
                product, distance = charge * self.charges[hosts.found[n]], math.sqrt(hosts.separations[n, 3])
                if product < 0 and distance < self.core:
                    return np.inf
                if product and distance < scale * self.cutoff:
                    energy += product * math.erfc(self.alpha / scale * distance) / distance
        dipole = x, y, z
        for i in range(3):
            for j in range(3):
                energy += dipole[i] * self.image_energy[i, j] * dipole[j]
        return energy

    def energies(self) -> dict[str, float]:
        return {"coulomb_energy": self.energy}

    def set_guide(self, guide: Guide) -> bool:
        return True

    def expect_displacement(self, displacement: float, volume: float) -> None:
        self.groups.search.fit_skin(
            displacement, volume, self.cutoff * (volume / self.first_volume) ** (1 / 3)
        )

    def checkpoint(self) -> dict[str, Array]:
        return self.groups.search.checkpoint("group_")


def build(term: Coulomb, fluid: Fluid, team: Team) -> CoulombEvaluator:
    charges, owners = np.array(term.charges)[fluid.site_species], fluid.site_particles
    exact, guide = term.exact_sum, term.guide_sum
    groups = Groups.of(fluid, charges, exact.cutoff, team)
    return CoulombEvaluator(
        groups=groups,
        charges=charges,
        charged=np.flatnonzero(charges),
        owners=owners.astype(np.int32),
        first_edges=np.array(fluid.cell.edges, float),
        first_volume=fluid.cell.volume,
        cutoff=exact.cutoff,
        core=term.core,
        guide_polynomial=pairs.smooth_force(guide.alpha * _GUIDE_RANGE * exact.cutoff),
        guide_slots=Slots.of(groups, np.float32),
        guide_mesh=Mesh.of(guide, groups, fluid.cell, np.float32),
        alpha=exact.alpha,
        exact_polynomial=pairs.smooth_part(exact.alpha * exact.cutoff, max(term.accuracy / 1000, 1e-14)),
        exact_slots=Slots.of(groups, np.float64),
        exact_mesh=Mesh.of(exact, groups, fluid.cell, np.float64),
        exact_forces=np.zeros(3 * fluid.sites),
        subtotals=Subtotals.of(team.shares),
        species_charges=np.array(term.charges),
        image_energy=np.zeros((3, 3)),
        net_charge=charges.sum(),
        unlike_charge_squared=charges.sum() ** 2 - np.sum(np.bincount(owners, charges) ** 2),
    )
