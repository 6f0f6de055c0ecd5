"""What the force and energy kernels share: the sites in tile order, and each lane's pair coefficients."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine import potential
from hmc_cli.engine.jit import Array, inlined
from hmc_cli.engine.potential import FIELDS
from hmc_cli.engine.simd import CLUSTER, Vector, load, store, tile_columns, tile_rows, where, zeros_like

NO_SPECIES = -1  # Marks the repeats that fill the last cluster.
_MEMBERS = np.arange(CLUSTER, dtype=np.int32).reshape(1, CLUSTER)


class Labels(NamedTuple):
    """(clusters, CLUSTER) integers about the site in each slot."""

    species: Array
    particles: Array  # Sites of one particle do not interact.
    species_count: int


class Terms(NamedTuple):
    """Which costly terms a kernel needs."""

    stretched: bool  # The box is not a cube.
    mixed: bool
    molecular: bool
    sloped: bool
    ramped: bool


class Pair(NamedTuple):
    """The fields of a `potential` table, for the pair in each lane."""

    sigma_squared: Vector
    strength: Vector
    cutoff_squared: Vector
    slope: Vector
    shift: Vector
    ramp_start_squared: Vector
    ramp_force: Vector


@inlined
def below_diagonal(first_row: int, like: Vector) -> Vector:
    """The lanes of a cluster's tile with itself that hold each pair once."""
    return tile_columns(_MEMBERS, 0, like) < tile_rows(_MEMBERS, 0, first_row, like)


@inlined
def select_rows(table: Array, row_species: Vector, selected: Array) -> None:
    """Tabulate the coefficients of a tile's rows against each species; zero for rows with no site."""
    zero = zeros_like(load(selected, 0, row_species))
    for partner in range(table.shape[1]):
        for field in range(FIELDS):
            values = zero
            for species in range(table.shape[1]):
                values = where(row_species == species, table[field, species, partner], values)
            store(selected, partner * FIELDS + field, values)


@inlined
def pair_with(selected: Array, partner: int, like: Vector) -> Pair:
    first = partner * FIELDS
    return Pair(
        load(selected, first + potential.SIGMA_SQUARED, like),
        load(selected, first + potential.STRENGTH, like),
        load(selected, first + potential.CUTOFF_SQUARED, like),
        load(selected, first + potential.SLOPE, like),
        load(selected, first + potential.SHIFT, like),
        load(selected, first + potential.RAMP_START_SQUARED, like),
        load(selected, first + potential.RAMP_FORCE, like),
    )


@inlined
def mix_in_columns(pair: Pair, selected: Array, labels: Labels, cluster: int) -> Pair:
    """Correct the coefficients against species 0 in the columns that hold another species."""
    for partner in range(1, labels.species_count):
        mask = tile_columns(labels.species, cluster, pair.strength) == partner
        other = pair_with(selected, partner, mask)
        pair = Pair(
            where(mask, other.sigma_squared, pair.sigma_squared),
            where(mask, other.strength, pair.strength),
            where(mask, other.cutoff_squared, pair.cutoff_squared),
            where(mask, other.slope, pair.slope),
            where(mask, other.shift, pair.shift),
            where(mask, other.ramp_start_squared, pair.ramp_start_squared),
            where(mask, other.ramp_force, pair.ramp_force),
        )
    return pair
