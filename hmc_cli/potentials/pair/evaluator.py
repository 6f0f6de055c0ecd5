"""A user's pair potential: its arrays, and the tasks of a force or energy evaluation."""

import math
from typing import ClassVar, TypedDict

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import broadcast, total
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.jumps import Shells
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours import cell
from hmc_cli.neighbours.metric import first_edge, is_oblong
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import ExactSites, TileForces
from hmc_cli.neighbours.tree import GRID_POINTS
from hmc_cli.potentials.evaluator import (
    BLOWN_UP,
    GUIDE,
    SMEARED,
    WITHIN,
    Evaluator,
    Guide,
    Sites,
    Subtotals,
    TestParticle,
    Totals,
)
from hmc_cli.potentials.pair import forces, splitting
from hmc_cli.potentials.pair.energy import Batches, sum_forces, sum_pairs
from hmc_cli.potentials.pair.fits import Ramp, curve, fit_guide
from hmc_cli.potentials.pair.forces import CubicLaw, Variant, accumulate_forces
from hmc_cli.potentials.pair.sites import search_among
from hmc_cli.potentials.pair.term import Interaction, PairPotential, pair_numbers
from hmc_cli.potentials.radial.cubics import PIECES
from hmc_cli.potentials.radial.lookup import CubicTables, SplineTables, spline
from hmc_cli.potentials.radial.splines import fit_splines

_KINDS = WITHIN + 1
_NOISIEST = 0.3  # The variance of W from the cubics' errors at which the slower splines guide better.
_UNWEIGHTED = 0.0, 1.0, 1.0, 1.0


class _Known(TypedDict):
    """What only Python needs. Each list or array has an entry for every pair of species in the search."""

    interactions: list[Interaction]
    members: list[tuple[int, int]]
    cutoffs: Array
    ends: Array  # Of the cubics.
    jumps: Array  # At the cutoffs.
    core_size: float
    cubics_will_do: bool
    guiding: dict[float, tuple[SplineTables, float]]  # With their reach, by the width of their ramps.


class PairEvaluator(Evaluator):
    """Cubics give a guide's forces, unless they follow the potential too poorly. Splines give all else."""

    force_precision: ClassVar[type] = np.float32

    search: Search
    exact_sites: ExactSites
    tile_forces: TileForces
    batches: Batches
    subtotals: Subtotals
    exact: SplineTables
    smeared: SplineTables
    guiding: SplineTables
    law: CubicLaw
    guide_tables: Array  # (kinds, pairs of species, forces.FIELDS), of which GUIDE and WITHIN are used.
    weights: Array  # The fields of a `Weight`, for each kind of force.
    reaches: Array  # Of each kind of force.
    cutoff: float
    pair_rows: Array  # The number of each pair of the fluid's species; -1 if either is left out.
    pair_tails: Array
    species_counts: Array
    tail: float  # U_tail V.
    tail_virial: float  # P_tail V^2.
    known: _Known
    cubic: bool = False  # The cubics are guiding.
    split: bool = False  # Distant pairs act only at the ends of a step.
    last_guide_error: float = 0.0
    pair_energy: float = 0.0
    tail_energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if kind == WITHIN and not self.split:
            kind = GUIDE
        search, tiles = self.search, self.tile_forces
        if not search.locate(sites.positions, sites.box, self.reaches[kind], sites.probing or kind == WITHIN):
            return False
        if self.cubic and kind in (GUIDE, WITHIN):
            table, step = self.guide_tables[kind], float(first_edge(search.tree.steps))
            ramped = self.law.put_on_grid(table, self.weights[kind], step)
            variant = Variant(is_oblong(sites.box), len(table), search.bonded, ramped, self.split)
            search.team.share_out(task(accumulate_forces, search, variant, self.law, tiles, self.subtotals))
            self.last_guide_error, factor = self.subtotals.added_up().energy, 1.0
        else:
            splines = self.guiding if kind == GUIDE else self.smeared if kind == SMEARED else self.exact
            self.exact_sites.fill(sites.positions, sites.arms, sites.box)
            search.team.share_out(task(sum_forces, self.exact_sites, splines, sites.box, tiles))
            self.last_guide_error, factor = 0.0, GRID_POINTS
        tiles.add_to(sites.forces, factor)
        return True

    @inlined
    def guide_error(self) -> float:
        return self.last_guide_error

    @kernel
    def measure(self, sites: Sites) -> Totals:
        if not self.search.locate(sites.positions, sites.box, self.cutoff, sites.probing):
            return BLOWN_UP
        self.exact_sites.fill(sites.positions, sites.arms, sites.box)
        work = self.exact, sites.box, self.batches, self.subtotals
        self.search.team.share_out(task(sum_pairs, self.exact_sites, *work))
        pairs = self.subtotals.added_up()
        self.pair_energy, self.tail_energy = pairs.energy, self.tail / cell.volume(sites.box)
        return Totals(pairs.energy + self.tail_energy, pairs.virial, pairs.laplacian)

    def prepare_insertions(self, box: Array) -> float:
        return self.cutoff

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        hosts, energy, tail = particle.hosts, 0.0, 0.0
        for site in range(len(particle.species)):
            own, place = particle.species[site], particle.positions[site]
            for species in range(len(self.species_counts)):
                tail += 2 * self.pair_tails[own, species] * self.species_counts[species]
            for species in particle.species:
                tail += self.pair_tails[own, species]
            for n in range(hosts.near(place[0], place[1], place[2])):
                pair = self.pair_rows[own, particle.host_species[hosts.found[n]]]
                if pair >= 0:
                    energy += total(spline(self.exact, pair, broadcast(hosts.separations[n, 3], 1))[0])
        return energy + tail / cell.volume(hosts.box)

    def energies(self) -> dict[str, float]:
        return {"pair_energy": self.pair_energy, "tail_energy": self.tail_energy}

    def set_guide(self, guide: Guide) -> bool:
        """Melting's plain `Guide()` has the true forces, since the cubics suit only the run's own heat."""
        self.cubic = self.known["cubics_will_do"] and guide != Guide()
        self.split = self.cubic and guide.near > 0
        if not self.cubic:
            self._guide_by_splines(guide.smoothing)
            return guide.smoothing > 0

        whole, ends = self.known["cutoffs"], self.known["ends"]
        cutoffs = ends if guide.cutoff is None else np.minimum(ends, guide.cutoff)
        jumps = np.where((cutoffs == whole) & (guide.smoothing > 0), self.known["jumps"], 0.0)
        widths = splitting.ramp_width(guide, whole)
        ramped = np.sqrt(cutoffs**2 + (jumps != 0) * widths * whole)
        self.weights[:] = _UNWEIGHTED
        for kind, near in ((GUIDE, np.inf), (WITHIN, guide.near)):
            table, inside = self.guide_tables[kind].T, cutoffs < near
            table[forces.CUTOFF_SQUARED] = np.minimum(cutoffs, near) ** 2
            table[forces.RAMP_PEAK : forces.RAMP_FORCE + 1] = splitting.ramp(jumps * inside, widths, whole)
            self.reaches[kind] = np.where(inside, ramped, near).max() or self.cutoff
        if self.split:
            self.weights[WITHIN], self.weights[GUIDE] = splitting.weights(guide)
        return True

    def _guide_by_splines(self, smoothing: float) -> None:
        """Every jump becomes a ramp. Its width is rounded to a power of two, so that tuning seldom refits."""
        width, fitted = 2.0 ** round(math.log2(smoothing)) if smoothing else 0.0, self.known["guiding"]
        if width not in fitted:
            ramps = []
            for each, cutoff in zip(self.known["interactions"], self.known["cutoffs"], strict=True):
                jumps = [*each.profile.jumps(), each.profile.at_cutoff._replace(place=cutoff)]
                finite = [jump for jump in jumps if math.isfinite(jump.rise)]
                ramps.append([Ramp(place, rise, min(width, place / 2)) for place, rise, _ in finite])
            fitted[width] = self._with_ramps(ramps)
        self.guiding, self.reaches[GUIDE] = fitted[width]

    def _with_ramps(self, ramps: list[list[Ramp]]) -> tuple[SplineTables, float]:
        """The splines, and their reach."""
        if not any(ramp.work for own in ramps for ramp in own):
            return self.exact, self.cutoff
        curves = list(map(curve, self.known["interactions"], self.known["cutoffs"], ramps))
        return SplineTables.of(fit_splines(curves)), max(each.cutoff for each in curves)

    def smear_jumps(self, shells: Shells | None) -> None:
        """Also those inside the cutoff, which need no asking."""
        known, ramps = self.known, []
        for each, members, cutoff in zip(
            known["interactions"], known["members"], known["cutoffs"], strict=True
        ):
            ramps.append([Ramp(jump.place, float(own.work), float(own.width)) for jump, own in each.shells()])
            if shells:
                ramps[-1].append(Ramp(cutoff, shells.work[members], shells.width[members]))
        self.smeared, self.reaches[SMEARED] = self._with_ramps(ramps)

    def expect_displacement(self, displacement: float, volume: float) -> None:
        near = self.reaches[WITHIN] if self.split else 0.0
        self.search.fit_tiers(displacement, volume, self.cutoff, near, self.known["core_size"])

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint()

    def tail_pressure(self, volume: Array) -> Array:
        return self.tail_virial / volume**2


def build(term: PairPotential, fluid: Fluid, team: Team) -> PairEvaluator:
    search, numbers = search_among(term.energy_scale, fluid, team)
    species, kept = numbers >= 0, np.flatnonzero(numbers >= 0)
    members = [(int(a), int(b)) for b in kept for a in kept[kept <= b]]
    places = [pair_numbers(len(species))[pair] for pair in members]
    interactions = [term.interactions[place] for place in places]
    cutoffs = np.array([term.cutoff[pair] for pair in members])

    exact = SplineTables.of(fit_splines(list(map(curve, interactions, cutoffs))))
    fits = [
        fit_guide(each, cutoff, term.room(fluid)) for each, cutoff in zip(interactions, cutoffs, strict=True)
    ]
    tables = np.zeros((_KINDS, len(fits), forces.FIELDS))
    tables[..., [forces.SCALE, forces.OFFSET]] = [fit.cubics[:2] for fit in fits]
    law = CubicLaw(
        cubics=CubicTables.of(len(fits)),
        by_pair=aligned_zeros(tables.shape[1:], np.float32),
        by_field=aligned_zeros((forces.FIELDS, PIECES), np.float32),
        weight=np.zeros(len(_UNWEIGHTED), np.float32),
    )
    law.cubics.put([fit.cubics for fit in fits])

    counts, tails = term.pair_counts(fluid), np.array([each.tails for each in term.interactions])
    noise = counts[places] @ [fit.noise for fit in fits] / fluid.cell.volume
    evaluator = PairEvaluator(
        search=search,
        exact_sites=ExactSites.of(search, bool(fluid.molecules)),
        tile_forces=TileForces.of(search),
        batches=Batches.of(team.shares, len(kept) > 1),
        subtotals=Subtotals.of(team.shares),
        exact=exact,
        smeared=exact,
        guiding=exact,
        law=law,
        guide_tables=tables,
        weights=np.zeros((_KINDS, len(_UNWEIGHTED))),
        reaches=np.full(_KINDS, cutoffs.max()),
        cutoff=cutoffs.max(),
        pair_rows=np.where(np.outer(species, species), pair_numbers(len(kept))[np.ix_(numbers, numbers)], -1),
        pair_tails=term.matrix(list(tails[:, 0])),
        species_counts=fluid.species_counts,
        tail=counts @ tails[:, 0],
        tail_virial=counts @ tails[:, 1],
        known={
            "interactions": interactions,
            "members": members,
            "cutoffs": cutoffs,
            "ends": np.array([fit.end for fit in fits]),
            "jumps": np.array([each.profile.at_cutoff.rise for each in interactions]),
            "core_size": term.core_size.max(),
            "cubics_will_do": bool(noise < _NOISIEST),
            "guiding": {0.0: (exact, cutoffs.max())},
        },
    )
    evaluator.smear_jumps(None)
    return evaluator
