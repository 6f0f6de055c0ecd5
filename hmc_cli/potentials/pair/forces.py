"""The forces that guide a proposal, in float32, from sixteen cubics for each pair of species."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, compact, inlined, kernel
from hmc_cli.machine.simd import (
    LANES,
    Vector,
    broadcast,
    larger,
    load_fields,
    permute,
    smaller,
    tile_columns,
    where,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import TileForces
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.pair.tile_loop import (
    FORCE_WIDTH,
    Weight,
    sum_share,
    weight_in,
    weight_on_grid,
    with_ramp,
    with_weight,
)
from hmc_cli.potentials.radial.cubics import PIECES
from hmc_cli.potentials.radial.lookup import CubicTables, cubic, mixed_cubic, place_of

# The columns of a table with a row for each pair of species. The ramp is that of `splitting.ramp`.
SCALE, OFFSET, CUTOFF_SQUARED, RAMP_PEAK, RAMP_SLOPE, RAMP_FORCE = range(6)
FIELDS = 8


class Variant(NamedTuple):
    """Which costly parts the kernel needs."""

    oblong: bool
    pairs: int  # Of species.
    molecular: bool
    ramped: bool
    weighted: bool


# Passing a constant compiles the loop once more, with its branches gone.
SIMPLEST = Variant(oblong=False, pairs=1, molecular=False, ramped=False, weighted=False)
WEIGHTED = SIMPLEST._replace(weighted=True)
RAMPED = WEIGHTED._replace(ramped=True)
BINARY = WEIGHTED._replace(pairs=3)


class _Rows(NamedTuple):
    species: Vector
    fields: tuple[Vector, ...]  # Of the first pair of species.
    weight: Weight


@inlined
def pair_number(first: Vector, second: Vector) -> Vector:
    """As in `term.pair_numbers`, and valid even for a slot with no site."""
    high = larger(larger(first, second), 0)
    return (high * (high + 1) >> 1) + larger(smaller(first, second), 0)


class CubicLaw(Struct):
    cubics: CubicTables
    by_pair: Array  # (pairs of species, FIELDS), in grid steps.
    by_field: Array  # (FIELDS, PIECES): the same for the first pairs.
    weight: Array

    @compact
    def put_on_grid(self, table: Array, weight: Array, step: float) -> bool:
        """Restate a table and a weight in grid steps. Returns whether any pair has a ramp."""
        ramped = False
        for pair in range(len(table)):
            for field in range(FIELDS):
                factor = (
                    step**2 if field in (SCALE, RAMP_SLOPE) else step**-2 if field == CUTOFF_SQUARED else 1.0
                )
                self.by_pair[pair, field] = table[pair, field] * factor
                if pair < PIECES:
                    self.by_field[field, pair] = self.by_pair[pair, field]
            ramped |= table[pair, RAMP_PEAK] != 0
        weight_on_grid(weight, step, self.weight)
        return ramped

    @inlined
    def for_rows(self, share: int, species: Vector, variant: Variant) -> _Rows:
        own, present = self.by_pair[0], species == 0
        fields = (
            broadcast(own[SCALE], species),
            broadcast(own[OFFSET], species),
            where(present, broadcast(own[CUTOFF_SQUARED], species), 0.0),
            where(present, broadcast(own[RAMP_PEAK], species), 0.0),
            broadcast(own[RAMP_SLOPE], species),
            broadcast(own[RAMP_FORCE], species),
        )
        return _Rows(species, fields, weight_in(self.weight))

    @inlined
    def _fields(self, numbers: Vector, pairs: int) -> tuple[Vector, ...]:
        if pairs > PIECES or LANES < 8:
            found = load_fields(self.by_pair, numbers, FIELDS)
            return found[0], found[1], found[2], found[3], found[4], found[5]
        rows = self.by_field
        low = permute(rows, 0, numbers), permute(rows, 1, numbers), permute(rows, 2, numbers)
        return (
            low[0],
            low[1],
            low[2],
            permute(rows, 3, numbers),
            permute(rows, 4, numbers),
            permute(rows, 5, numbers),
        )

    @inlined
    def force_over_distance(
        self, rows: _Rows, species: Array, other: int, squared: Vector, variant: Variant, guide_error: Vector
    ) -> tuple[Vector, Vector]:
        pair = rows.fields
        if variant.pairs == 1:
            force = cubic(self.cubics, 0, place_of(squared, pair[SCALE], pair[OFFSET]))
        else:
            numbers = pair_number(rows.species, tile_columns(species, other, squared))
            pair, squared = self._fields(numbers, variant.pairs), where(rows.species < 0, np.inf, squared)
            force = mixed_cubic(
                self.cubics, 0, variant.pairs, numbers, place_of(squared, pair[SCALE], pair[OFFSET])
            )
        force = where(squared < pair[CUTOFF_SQUARED], force, 0.0)
        if variant.ramped:
            ramp = pair[CUTOFF_SQUARED], pair[RAMP_PEAK], pair[RAMP_SLOPE], pair[RAMP_FORCE]
            force, guide_error = with_ramp(force, guide_error, squared, *ramp)
        return with_weight(force, squared, rows.weight) if variant.weighted else force, guide_error


@kernel
def accumulate_forces(
    share: int, search: Search, variant: Variant, law: CubicLaw, forces: TileForces, out: Subtotals
) -> None:
    """Sum the forces of one share of the pairs. The guide error goes to `out`."""
    work = share, search, law, forces.sums[share]
    wide, narrow = broadcast(np.float32(0), FORCE_WIDTH), broadcast(np.float32(0), LANES)
    weighted = Variant(
        variant.oblong, variant.pairs, variant.molecular, variant.ramped, True
    )  # Perhaps by 1.
    if variant == SIMPLEST:
        guide_error = sum_share(SIMPLEST, wide, *work)
    elif weighted == WEIGHTED:
        guide_error = sum_share(WEIGHTED, wide, *work)
    elif weighted == RAMPED:
        guide_error = sum_share(RAMPED, wide, *work)
    elif weighted == BINARY:
        guide_error = sum_share(BINARY, wide, *work)
    else:
        guide_error = sum_share(variant, narrow, *work)
    forces.fold(share)
    out.put(share, guide_error / 2, 0.0, 0.0)
