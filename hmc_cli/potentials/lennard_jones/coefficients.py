"""What the force and energy kernels share: each lane's pair coefficients."""

from typing import NamedTuple

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import Vector, broadcast, load, store, tile_columns, where, zeros_like
from hmc_cli.potentials.lennard_jones import tables
from hmc_cli.potentials.lennard_jones.tables import FIELDS


class Variant(NamedTuple):
    """Which costly parts a kernel needs."""

    oblong: bool  # The box is rectangular, but no cube.
    mixed: int  # The number of species after the first.
    molecular: bool
    sloped: bool
    ramped: bool
    weighted: bool  # By distance.
    precise: bool  # To the last bit of float32.


# Passing a constant compiles a kernel's loop once more, with its branches gone.
SIMPLEST = Variant(
    oblong=False, mixed=0, molecular=False, sloped=False, ramped=False, weighted=False, precise=False
)
RAMPED = SIMPLEST._replace(ramped=True)
BINARY = SIMPLEST._replace(mixed=1)
WEIGHTED, RAMPED_WEIGHTED, BINARY_WEIGHTED = (
    each._replace(weighted=True) for each in (SIMPLEST, RAMPED, BINARY)
)


class Coefficients(NamedTuple):
    """The fields of a table, for the pair in each lane."""

    sigma_squared: Vector
    strength: Vector
    cutoff_squared: Vector
    slope: Vector
    shift: Vector
    ramp_peak: Vector
    ramp_slope: Vector
    ramp_force: Vector


@kernel
def _select_rows(table: Array, row_species: Vector, selected: Array) -> None:
    """Tabulate the coefficients of a tile's rows against each species; zero for rows with no site."""
    zero = zeros_like(load(selected, 0, row_species))
    for partner in range(table.shape[1]):
        for field in range(FIELDS):
            values = zero
            for species in range(table.shape[1]):
                values = where(row_species == species, table[field, species, partner], values)
            store(selected, partner * FIELDS + field, values)


@inlined
def _pair_with(selected: Array, partner: int, like: Vector) -> Coefficients:
    first = partner * FIELDS
    return Coefficients(
        load(selected, first + tables.SIGMA_SQUARED, like),
        load(selected, first + tables.STRENGTH, like),
        load(selected, first + tables.CUTOFF_SQUARED, like),
        load(selected, first + tables.SLOPE, like),
        load(selected, first + tables.SHIFT, like),
        load(selected, first + tables.RAMP_PEAK, like),
        load(selected, first + tables.RAMP_SLOPE, like),
        load(selected, first + tables.RAMP_FORCE, like),
    )


@inlined
def row_coefficients(table: Array, row_species: Vector, selected: Array, variant: Variant) -> Coefficients:
    """The coefficients of a tile's rows against species 0. In a mixture this also prepares `selected`."""
    if variant.mixed:
        _select_rows(table, row_species, selected)
        return _pair_with(selected, 0, row_species)
    return Coefficients(
        broadcast(table[tables.SIGMA_SQUARED, 0, 0], row_species),
        broadcast(table[tables.STRENGTH, 0, 0], row_species),
        where(row_species == 0, broadcast(table[tables.CUTOFF_SQUARED, 0, 0], row_species), 0.0),
        broadcast(table[tables.SLOPE, 0, 0], row_species),
        broadcast(table[tables.SHIFT, 0, 0], row_species),
        where(row_species == 0, broadcast(table[tables.RAMP_PEAK, 0, 0], row_species), 0.0),
        broadcast(table[tables.RAMP_SLOPE, 0, 0], row_species),
        broadcast(table[tables.RAMP_FORCE, 0, 0], row_species),
    )


@inlined
def mix_in_columns(
    pair: Coefficients, selected: Array, species: Array, cluster: int, variant: Variant
) -> Coefficients:
    """Correct the coefficients against species 0 in the columns that hold another species."""
    for partner in range(1, 1 + variant.mixed):
        mask = tile_columns(species, cluster, pair.strength) == partner
        other = _pair_with(selected, partner, mask)
        pair = Coefficients(
            where(mask, other.sigma_squared, pair.sigma_squared),
            where(mask, other.strength, pair.strength),
            where(mask, other.cutoff_squared, pair.cutoff_squared),
            where(mask, other.slope, pair.slope),
            where(mask, other.shift, pair.shift),
            where(mask, other.ramp_peak, pair.ramp_peak),
            where(mask, other.ramp_slope, pair.ramp_slope),
            where(mask, other.ramp_force, pair.ramp_force),
        )
    return pair
