"""The energy and the forces from the bonds: in float32 for a guide, and by the same code in float64.

The sum over triplets follows from the moments of each site's bonds, which makes its cost that of a pair sum.
For a bond along the unit vector n, let u = (n, 1). The moments are the 4 x 4 matrix M = sum g u u^T, and

    2 sum_j<k g g' (n . n' - c)^2 = sum_ab k_a k_b M_ab^2 - (1 - c)^2 sum g^2,  with k = (1, 1, 1, -c).

Loops that touch sites take one bond at a time, with a matrix or a row of four in the lanes. The arithmetic
between them has a bond in each lane.
"""

from typing import ClassVar, Self

import numpy as np

from hmc_cli.machine.jit import Array, aligned, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    column_sums,
    dot,
    gather,
    load,
    load_quads,
    load_run,
    multiply_add,
    square_root,
    store,
    store_quads,
    store_run,
    tile_columns,
    tile_rows,
    to_float,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.threads import task
from hmc_cli.neighbours.metric import from_lengths, metric_of, to_lengths
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tree import BLOCK
from hmc_cli.potentials.stillinger_weber.law import Law
from hmc_cli.potentials.stillinger_weber.pairs import TILE, Pairs
from hmc_cli.potentials.stillinger_weber.term import StillingerWeber

_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_INVERSE, _G, _G_SLOPE, _PAIR_SLOPE = range(4)


class Bonds(Struct):
    """One share's, and what they alone add to each slot."""

    pairs: Pairs
    directions: Array  # (bonds, 4): u, from the first end to the second.
    radial: Array  # (4, bonds)
    gradients: Array  # (bonds, 4): of the energy, in the position of the second end.
    moments: Array  # (slots, TILE)
    forces: Array  # (slots, 4)
    pair_energy: float = 0.0
    three_body_energy: float = 0.0
    virial: float = 0.0


class Sums(Struct):
    """A subclass gives the precision, and the coordinates that suit it."""

    real: ClassVar[type]
    coordinate: ClassVar[type]
    least_exponent: ClassVar[float]

    search: Search
    law: Law
    shares: tuple[Bonds, ...]
    places: Array  # (slots, 4) coordinates.
    responses: Array  # (slots, TILE): the derivative of the energy in each moment.
    weights: Array  # eps lambda k_a k_b
    reversal: Array  # The signs that g u u^T takes at the second end.

    @classmethod
    def of(cls, term: StillingerWeber, search: Search, pairs: list[Pairs]) -> Self:
        slots, law = search.tree.order.size, Law.of(term, cls.least_exponent)

        def zeros(*shape: int) -> Array:
            return aligned_zeros(shape, cls.real)

        def bonds(own: Pairs) -> Bonds:
            room = -(-own.room // TILE) * TILE + TILE
            return Bonds(
                own, zeros(room, 4), zeros(4, room), zeros(room, 4), zeros(slots, TILE), zeros(slots, 4)
            )

        def square(last: float, factor: float) -> Array:
            return aligned(factor * np.outer([1, 1, 1, last], [1, 1, 1, last]).ravel().astype(cls.real))

        places = aligned_zeros((slots, 4), cls.coordinate)
        matrices = square(-law.cosine, law.strength), square(-1, 1)
        return cls(search, law, tuple(map(bonds, pairs)), places, zeros(slots, TILE), *matrices)

    def place(self, cluster: int, positions: Array, box: Array) -> Vector:
        """The coordinates of a cluster's sites."""
        raise NotImplementedError

    def nearest(self, difference: Vector) -> Vector:
        """The minimum image of a difference of coordinates."""
        raise NotImplementedError

    @kernel
    def evaluate(self, positions: Array, box: Array, forces: bool) -> bool:
        """Leave the energies, and any forces, in the shares. False if the sites have too many bonds.

        The search must have located the sites. `box` is that of one unit of the coordinates.
        """
        team = self.search.team
        team.share_out(task(_place, self, positions, box))
        team.share_out(task(_sum_moments, self, box))
        team.share_out(task(_respond, self))
        team.share_out(task(_differentiate, self, forces))
        overflowed = False
        for own in self.shares:
            overflowed |= own.pairs.overflowed
        return not overflowed

    @kernel
    def add_to(self, forces: Array) -> None:
        self.search.team.share_out(task(_hand_back, self, forces))


class GuideSums(Sums):
    """In float32, on the search's grid."""

    real = np.float32
    coordinate = np.int32
    least_exponent = -25.0

    @inlined
    def place(self, cluster: int, positions: Array, box: Array) -> Vector:
        return load(self.search.tree.grid, cluster, CLUSTER)

    @inlined
    def nearest(self, difference: Vector) -> Vector:
        return to_float(difference)


class ExactSums(Sums):
    """In float64, and in fractions of the box."""

    real = coordinate = np.float64
    least_exponent = -200.0

    @inlined
    def place(self, cluster: int, positions: Array, box: Array) -> Vector:
        members = gather(positions, load(self.search.tree.order, cluster, CLUSTER))
        return from_lengths(metric_of(box, members), members)

    @inlined
    def nearest(self, difference: Vector) -> Vector:
        return wrapped(difference)


@kernel
def _place(share: int, sums: Sums, positions: Array, box: Array) -> None:
    for cluster in sums.search.clusters_of(share):
        store_quads(sums.places, cluster * CLUSTER, sums.place(cluster, positions, box), 0)


@kernel
def _sum_moments(share: int, sums: Sums, box: Array) -> None:
    own = sums.shares[share]
    pairs, directions, moments, g = own.pairs, own.directions, own.moments, own.radial[_G]
    pairs.find(sums.search, share, sums.law.cutoff)
    for n in range(pairs.count):
        i, j = pairs.ends(n)
        store(directions, n, sums.nearest(load(sums.places, j, 4) - load(sums.places, i, 4)))
    _tabulate(own, sums.law, box)
    reversal = load_run(sums.reversal, 0, TILE)
    for n in range(pairs.count):
        i, j = pairs.ends(n)
        moment = g[n] * tile_rows(directions, n, 0, TILE) * tile_columns(directions, n, TILE)
        store(moments, i, load(moments, i, TILE) + moment)
        store(moments, j, multiply_add(moment, reversal, load(moments, j, TILE)))


@inlined
def _tabulate(own: Bonds, law: Law, box: Array) -> None:
    """Turn the separations into directions and radial functions, and sum what needs no moments."""
    count, energy = own.pairs.count, zeros_like(load_run(own.radial[_G], 0, LANES))
    metric, squares = metric_of(box, energy), energy
    for n in range(0, count, LANES):
        real = load_run(_LANE_NUMBERS, 0, LANES) < count - n
        separation = where(real, to_lengths(metric, load_quads(own.directions, n, LANES)[0]), law.cutoff)
        length = square_root(dot(separation, separation))
        inverse = 1.0 / length
        radial = law.at(length, inverse)
        store_quads(own.directions, n, separation * inverse, 1.0)
        store_run(own.radial[_INVERSE], n, inverse)
        store_run(own.radial[_G], n, radial.g)
        store_run(own.radial[_G_SLOPE], n, radial.g_slope)
        store_run(own.radial[_PAIR_SLOPE], n, radial.pair_slope)
        energy, squares = energy + radial.pair, multiply_add(radial.g, radial.g, squares)
    own.pair_energy = total(energy)
    own.three_body_energy = -law.strength * (1 - law.cosine) ** 2 * total(squares)


@kernel
def _respond(share: int, sums: Sums) -> None:
    """Gather and clear all shares' moments for one share of the sites, and sum their squares."""
    search, weights = sums.search, load_run(sums.weights, 0, TILE)
    squares = zeros_like(weights)
    for slot in search.slots_of(share):
        moments = zeros_like(weights)
        for source in range(len(sums.shares)):
            if search.shares[source].lists.touched[np.uint32(slot) // BLOCK]:
                moments += load(sums.shares[source].moments, slot, TILE)
                store(sums.shares[source].moments, slot, zeros_like(moments))
        store(sums.responses, slot, weights * moments)
        squares = multiply_add(weights * moments, moments, squares)
    sums.shares[share].three_body_energy += 0.5 * total(squares)


@kernel
def _differentiate(share: int, sums: Sums, forces: bool) -> None:
    """The virial of one share's bonds, and their forces if those are wanted."""
    own, law, reversal = sums.shares[share], sums.law, load_run(sums.reversal, 0, TILE)
    count, gradients = own.pairs.count, own.gradients
    for n in range(count):  # The responses of both ends, times u.
        i, j = own.pairs.ends(n)
        both = multiply_add(load(sums.responses, j, TILE), reversal, load(sums.responses, i, TILE))
        store(gradients, n, column_sums(both * tile_rows(own.directions, n, 0, TILE)))
    for n in range(count, count + LANES):
        store(gradients, n, zeros_like(load(gradients, n, 4)))

    virial, own_share = (
        zeros_like(load_run(own.radial[_G], 0, LANES)),
        2 * law.strength * (1 - law.cosine) ** 2,
    )
    for n in range(0, count, LANES):
        direction, (pull, constant) = load_quads(own.directions, n, LANES)[0], load_quads(gradients, n, LANES)
        inverse, g = load_run(own.radial[_INVERSE], n, LANES), load_run(own.radial[_G], n, LANES)
        along, across = dot(pull, direction), 2.0 * g * inverse
        slope = (along + constant - own_share * g) * load_run(own.radial[_G_SLOPE], n, LANES)
        slope += load_run(own.radial[_PAIR_SLOPE], n, LANES)
        store_quads(gradients, n, multiply_add(slope - across * along, direction, across * pull), 0.0)
        virial -= slope / inverse
    own.virial = total(virial)
    if forces:
        _apply(own)


@inlined
def _apply(own: Bonds) -> None:
    forces = own.forces
    for slot in range(len(forces)):
        store(forces, slot, zeros_like(load(forces, slot, 4)))
    for n in range(own.pairs.count):
        (i, j), gradient = own.pairs.ends(n), load(own.gradients, n, 4)
        store(forces, i, load(forces, i, 4) + gradient)
        store(forces, j, load(forces, j, 4) - gradient)


@kernel
def _hand_back(share: int, sums: Sums, forces: Array) -> None:
    slots, shares = sums.search.site_slots, len(sums.shares)
    for source in sums.shares:
        for site in range(len(slots) * share // shares, len(slots) * (share + 1) // shares):
            slot, first = np.uint32(slots[np.uint32(site)]), 3 * site
            for axis in range(3):
                forces[np.uint64(first + axis)] += source.forces[slot, axis]
