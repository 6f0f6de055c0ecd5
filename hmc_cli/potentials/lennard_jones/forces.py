"""The forces that guide a proposal, in float32.

The accept step corrects any reversible, volume-preserving proposal, so these need only be a function of the
positions. With s = (sigma/r)^2, the force on j from i is (48 eps / sigma^2) s^4 (s^3 - 1/2) (r_j - r_i).
"""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import (
    LANES,
    Vector,
    broadcast,
    multiply_add,
    rough_inverse_root,
    rough_quotient,
    where,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import TileForces
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.lennard_jones.coefficients import (
    BINARY,
    BINARY_WEIGHTED,
    RAMPED,
    RAMPED_WEIGHTED,
    SIMPLEST,
    WEIGHTED,
    Coefficients,
    Variant,
    mix_in_columns,
    row_coefficients,
)
from hmc_cli.potentials.pair.tile_loop import (
    FORCE_WIDTH,
    Weight,
    sum_share,
    weight_in,
    with_ramp,
    with_weight,
)


class _Rows(NamedTuple):
    first_species: Coefficients
    selected: Array
    weight: Weight


class ForceLaw(Struct):
    """As `tile_loop.py` asks for it."""

    table: Array  # In grid steps.
    weight: Array  # The fields of a `Weight`, likewise.
    selected: Array  # Each share's working space for `row_coefficients`.

    @inlined
    def for_rows(self, share: int, species: Vector, variant: Variant) -> _Rows:
        selected = self.selected[share]
        return _Rows(
            row_coefficients(self.table, species, selected, variant), selected, weight_in(self.weight)
        )

    @inlined
    def force_over_distance(
        self, rows: _Rows, species: Array, other: int, squared: Vector, variant: Variant, guide_error: Vector
    ) -> tuple[Vector, Vector]:
        pair = mix_in_columns(rows.first_species, rows.selected, species, other, variant)
        s = pair.sigma_squared / squared if variant.precise else rough_quotient(pair.sigma_squared, squared)
        s2 = s * s
        force = (s2 * s2) * multiply_add(s2, s, -0.5)
        if variant.mixed:
            force *= pair.strength
        if variant.sloped:
            force = multiply_add(-pair.slope, rough_inverse_root(squared), force)
        force = where(squared < pair.cutoff_squared, force, 0.0)
        if variant.ramped:
            ramp = pair.cutoff_squared, pair.ramp_peak, pair.ramp_slope, pair.ramp_force
            force, with_error = with_ramp(force, guide_error, squared, *ramp)
            if variant.weighted:
                guide_error = with_error
        return with_weight(force, squared, rows.weight) if variant.weighted else force, guide_error


@kernel
def accumulate_forces(
    share: int, search: Search, variant: Variant, law: ForceLaw, forces: TileForces, out: Subtotals
) -> None:
    """Sum the forces of one share of the pairs. The guide error goes to `out`."""
    work = share, search, law, forces.sums[share]
    wide, narrow = broadcast(np.float32(0), FORCE_WIDTH), broadcast(np.float32(0), LANES)
    if variant == WEIGHTED:
        guide_error = sum_share(WEIGHTED, wide, *work)
    elif variant == RAMPED_WEIGHTED:
        guide_error = sum_share(RAMPED_WEIGHTED, wide, *work)
    elif variant == SIMPLEST:
        guide_error = sum_share(SIMPLEST, wide, *work)
    elif variant == RAMPED:
        guide_error = sum_share(RAMPED, wide, *work)
    elif variant == BINARY:
        guide_error = sum_share(BINARY, wide, *work)
    elif variant == BINARY_WEIGHTED:
        guide_error = sum_share(BINARY_WEIGHTED, wide, *work)
    else:
        guide_error = sum_share(variant, narrow, *work)
    forces.fold(share)
    out.put(share, guide_error / 2, 0.0, 0.0)
