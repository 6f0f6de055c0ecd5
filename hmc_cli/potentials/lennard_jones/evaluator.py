"""The Lennard-Jones term: its arrays, and the tasks of a force or energy evaluation."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, compact, inlined, kernel
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.jumps import Shells
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours import cell
from hmc_cli.neighbours.metric import first_edge, is_oblong
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import ExactSites, TileForces
from hmc_cli.potentials.evaluator import (
    BLOWN_UP,
    GUIDE,
    SMEARED,
    TRUE,
    WITHIN,
    Evaluator,
    Guide,
    Sites,
    Subtotals,
    TestParticle,
    Totals,
)
from hmc_cli.potentials.lennard_jones import tables
from hmc_cli.potentials.lennard_jones.coefficients import Variant
from hmc_cli.potentials.lennard_jones.energy import ENERGY_WIDTH, sum_pairs
from hmc_cli.potentials.lennard_jones.forces import ForceLaw, accumulate_forces
from hmc_cli.potentials.lennard_jones.term import LennardJones
from hmc_cli.potentials.pair import splitting
from hmc_cli.potentials.pair.sites import search_among
from hmc_cli.potentials.pair.tile_loop import FORCE_WIDTH, weight_on_grid


class LennardJonesEvaluator(Evaluator):
    force_precision: ClassVar[type] = np.float32

    pairs: tables.Pairs
    search: Search
    exact_sites: ExactSites
    tile_forces: TileForces
    subtotals: Subtotals
    energy_table: Array
    force_tables: Array  # One for each kind of force.
    weights: Array  # The fields of a `Weight`, for each kind of force.
    law: ForceLaw  # With the force table in use.
    selected_exactly: Array  # Each share's working space for `row_coefficients`.
    tail: float  # U_tail V.
    tail_virial: float  # P_tail V^2.
    table_rows: Array  # Of each of the fluid's species; -1 for one that is left out.
    pair_tails: Array
    species_counts: Array
    split: bool = False  # Distant pairs act only at the ends of a step.
    last_guide_error: float = 0.0
    pair_energy: float = 0.0
    tail_energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if kind == WITHIN and not self.split:
            kind = GUIDE
        search, tiles, table = self.search, self.tile_forces, self.force_tables[kind]
        if not search.locate(sites.positions, sites.box, _reach(table), sites.probing or kind == WITHIN):
            return False
        step = float(first_edge(search.tree.steps))
        strength, ramped = _put_on_grid(table, step, self.law.table)
        weighted = self.split and kind in (GUIDE, WITHIN)
        variant = self._variant(sites.box, search.bonded, ramped, weighted, kind == TRUE)
        weight_on_grid(self.weights[kind], step, self.law.weight)
        search.team.share_out(task(accumulate_forces, search, variant, self.law, tiles, self.subtotals))
        tiles.add_to(sites.forces, strength)
        self.last_guide_error = self.subtotals.added_up().energy
        return True

    @inlined
    def guide_error(self) -> float:
        return self.last_guide_error

    @kernel
    def measure(self, sites: Sites) -> Totals:
        box, table = sites.box, self.energy_table
        if not self.search.locate(sites.positions, box, _reach(table), sites.probing):
            return BLOWN_UP
        self.exact_sites.fill(sites.positions, sites.arms, box)
        variant = self._variant(box, len(sites.arms) > 0, False, False, False)
        self.search.team.share_out(
            task(sum_pairs, self.exact_sites, variant, table, self.selected_exactly, box, self.subtotals)
        )
        pairs = self.subtotals.added_up()
        self.pair_energy, self.tail_energy = pairs.energy, self.tail / cell.volume(box)
        return Totals(pairs.energy + self.tail_energy, pairs.virial, pairs.laplacian)

    @inlined
    def _variant(self, box: Array, molecular: bool, ramped: bool, weighted: bool, precise: bool) -> Variant:
        return Variant(
            is_oblong(box), len(self.pairs.sigma) - 1, molecular, self.pairs.sloped, ramped, weighted, precise
        )

    def prepare_insertions(self, box: Array) -> float:
        return float(self.pairs.cutoff.max())

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        hosts, table, energy, tail = particle.hosts, self.energy_table, 0.0, 0.0
        for site in range(len(particle.species)):
            own, place = particle.species[site], particle.positions[site]
            for species in range(len(self.species_counts)):
                tail += 2 * self.pair_tails[own, species] * self.species_counts[species]
            for species in particle.species:
                tail += self.pair_tails[own, species]
            a = self.table_rows[own]
            if a < 0:
                continue
            for n in range(hosts.near(place[0], place[1], place[2])):
                b, squared = self.table_rows[particle.host_species[hosts.found[n]]], hosts.separations[n, 3]
                if b >= 0 and squared < table[tables.CUTOFF_SQUARED, a, b]:
                    sixth = (table[tables.SIGMA_SQUARED, a, b] / squared) ** 3
                    energy += table[tables.STRENGTH, a, b] * sixth * (sixth - 1) + table[tables.SHIFT, a, b]
                    energy += table[tables.SLOPE, a, b] * math.sqrt(squared)
        return energy + tail / cell.volume(hosts.box)

    def energies(self) -> dict[str, float]:
        return {"pair_energy": self.pair_energy, "tail_energy": self.tail_energy}

    def set_guide(self, guide: Guide) -> bool:
        self.force_tables[GUIDE], self.split = tables.force_table(self.pairs, guide), guide.near > 0
        if self.split:
            self.force_tables[WITHIN] = tables.near_table(self.pairs, guide)
            self.weights[WITHIN], self.weights[GUIDE] = splitting.weights(guide)
        return self.split or not np.array_equal(self.force_tables[GUIDE], self.force_tables[TRUE])

    def smear_jumps(self, shells: Shells) -> None:
        among = np.ix_(self.table_rows >= 0, self.table_rows >= 0)
        work, width = shells.work[among], shells.width[among]
        tables.set_ramps(self.force_tables[SMEARED], work, width, self.pairs.cutoff)

    def expect_displacement(self, displacement: float, volume: float) -> None:
        near = _reach(self.force_tables[WITHIN]) if self.split else 0.0
        self.search.fit_tiers(displacement, volume, self.pairs.cutoff.max(), near, self.pairs.sigma.max())

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint()

    def tail_pressure(self, volume: Array) -> Array:
        return self.tail_virial / volume**2


def build(term: LennardJones, fluid: Fluid, team: Team) -> LennardJonesEvaluator:
    search, numbers = search_among(term.epsilon, fluid, team)
    pairs = tables.Pairs.of(term, np.flatnonzero(numbers >= 0))
    forces = tables.force_table(pairs, Guide())
    selected = (team.shares, len(pairs.sigma) * tables.FIELDS)
    tail, tail_virial = tables.tail_coefficients(term, fluid.species_counts)
    return LennardJonesEvaluator(
        pairs=pairs,
        search=search,
        exact_sites=ExactSites.of(search, bool(fluid.molecules)),
        tile_forces=TileForces.of(search),
        subtotals=Subtotals.of(team.shares),
        energy_table=tables.energy_table(pairs),
        force_tables=np.stack([forces] * 5),
        weights=np.zeros((5, 4), np.float32),
        law=ForceLaw(
            table=np.zeros(forces.shape, np.float32),
            weight=np.zeros(4, np.float32),
            selected=aligned_zeros((*selected, FORCE_WIDTH), np.float32),
        ),
        selected_exactly=aligned_zeros((*selected, ENERGY_WIDTH), float),
        tail=tail,
        tail_virial=tail_virial,
        table_rows=numbers,
        pair_tails=np.ascontiguousarray(tables.pair_tails(term)[0]),
        species_counts=fluid.species_counts,
    )


@compact
def _reach(table: Array) -> float:
    longest = 0.0
    for a in range(table.shape[1]):
        for b in range(table.shape[1]):
            slope = abs(table[tables.RAMP_SLOPE, a, b])
            ramp = table[tables.RAMP_PEAK, a, b] / slope if slope else 0.0
            longest = max(longest, table[tables.CUTOFF_SQUARED, a, b] + ramp)
    return math.sqrt(longest)


@compact
def _put_on_grid(table: Array, step: float, on_grid: Array) -> tuple[float, bool]:
    """Restate a force table in grid steps.

    Returns the factor to apply after the sum, which is the strength of a lone species, and whether any pair
    has a ramp.
    """
    strength, ramped = 1.0 if table.shape[1] > 1 else table[tables.STRENGTH, 0, 0], False
    for a in range(table.shape[1]):
        for b in range(table.shape[1]):
            for squared in (tables.SIGMA_SQUARED, tables.CUTOFF_SQUARED):
                on_grid[squared, a, b] = table[squared, a, b] / step**2
            for plain in (tables.STRENGTH, tables.RAMP_PEAK):
                on_grid[plain, a, b] = table[plain, a, b]
            on_grid[tables.RAMP_SLOPE, a, b] = table[tables.RAMP_SLOPE, a, b] * step**2
            if strength > 0:
                on_grid[tables.SLOPE, a, b] = table[tables.SLOPE, a, b] / (strength * step)
                on_grid[tables.RAMP_FORCE, a, b] = table[tables.RAMP_FORCE, a, b] / strength
            ramped |= table[tables.RAMP_SLOPE, a, b] != 0
    return strength, ramped
