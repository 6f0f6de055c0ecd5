"""Charges in groups of up to four that lie close together in one particle, such as a molecule of water.

Neighbours are sought among the groups, of which there are fewer than sites.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    SET_BITS,
    Vector,
    bit_count,
    broadcast,
    dot,
    from_axes,
    load_run,
    mask_bits,
    smaller,
    store,
    tile_columns,
    tile_rows,
    to_float,
    with_sign_of,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.team import Team
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.metric import Metric, hides_images, metric_of, to_lengths
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import below_diagonal
from hmc_cli.neighbours.tree import GRID_POINTS
from hmc_cli.potentials.evaluator import Sites

_TILE = CLUSTER * CLUSTER
_LARGEST_RADIUS = 0.16  # Of the cutoff.


class Groups(Struct):
    search: Search  # Among the centres.
    members: Array  # (groups, CLUSTER) sites; the last is repeated to fill the row.
    sizes: Array
    charges: Array  # Like the members, with zeros for the repeats.
    width: int  # The largest size.
    centres: Array
    marks: Array  # (shares, clusters): a bit for each pair of a tile that is in reach.
    partners: Array  # (shares, CLUSTER, groups): the slots in reach of each group of one cluster.
    radius: float = 0.0  # The furthest that a site is from its group's centre.

    @classmethod
    def of(cls, fluid: Fluid, charges: Array, cutoff: float, team: Team) -> "Groups":
        members = _members(fluid, charges, _LARGEST_RADIUS * cutoff)
        present = np.diff(members, prepend=-1) > 0
        count, owners = len(members), fluid.site_particles[members[:, 0]]
        search = Search.over(np.arange(count), np.zeros(count), owners, fluid.cell, team)
        return cls(
            search=search,
            members=members.astype(np.uint32),
            sizes=present.sum(axis=1),
            charges=charges[members] * present,
            width=present.sum(axis=1).max(),
            centres=np.zeros(3 * count),
            marks=aligned_zeros((team.shares, search.tree.clusters.size + _TILE), np.int32),
            partners=aligned_zeros((team.shares, CLUSTER, count + _TILE), np.int32),
        )

    @kernel
    def locate(self, sites: Sites, cutoff: float, radii: float) -> bool:
        """Prepare to find the groups whose centres are within the cutoff and so many radii."""
        positions, furthest = sites.positions, 0.0
        for group in range(len(self.sizes)):
            members, x, y, z = self.members[group, : self.sizes[group]], 0.0, 0.0, 0.0
            for site in members:
                x, y, z = x + positions[3 * site], y + positions[3 * site + 1], z + positions[3 * site + 2]
            x, y, z = x / len(members), y / len(members), z / len(members)
            self.centres[3 * group], self.centres[3 * group + 1], self.centres[3 * group + 2] = x, y, z
            for site in members:
                arm = positions[3 * site] - x, positions[3 * site + 1] - y, positions[3 * site + 2] - z
                furthest = max(furthest, arm[0] ** 2 + arm[1] ** 2 + arm[2] ** 2)
        self.radius = math.sqrt(furthest)
        return self.search.locate(self.centres, sites.box, cutoff + radii * self.radius, sites.probing)

    @kernel
    def find_partners(self, cluster: int, share: int, reach: float, exact: bool) -> tuple[int, int, int, int]:
        """List the `partners` of a cluster's groups, and return how many each has. A pair is listed once.

        In a narrow tilted cell, two sites may be nearest the other way round from their groups' centres.
        Only an `exact` sum looks for those.
        """
        search, marks, partners = self.search, self.marks[share], self.partners[share]
        listed, grid = search.neighbours_of(cluster, share).listed, search.tree.grid
        place = tile_rows(grid, cluster, 0, _TILE)
        metric = metric_of(search.tree.steps, place)
        particle = tile_rows(search.particles, cluster, 0, _TILE)
        for k in range(len(listed)):
            separation = to_lengths(metric, to_float(place - tile_columns(grid, listed[k], _TILE)))
            marks[k] = mask_bits(dot(separation, separation) < reach * reach)
        if exact and hides_images(search.tree.steps, reach / GRID_POINTS):
            for k in range(len(listed)):
                difference = to_float(place - tile_columns(grid, listed[k], _TILE))
                marks[k] |= mask_bits(_least_square_round(metric, difference) < reach * reach)
        if search.bonded:
            for k in range(len(listed)):
                marks[k] &= mask_bits(particle != tile_columns(search.particles, listed[k], _TILE))
        marks[len(listed) - 1] &= mask_bits(below_diagonal(0, place))

        a = b = c = d = 0
        for k in range(len(listed)):
            first, rows = CLUSTER * listed[k], _rows(marks[k])
            lanes = _lanes(rows[0]), _lanes(rows[1]), _lanes(rows[2]), _lanes(rows[3])
            a = _append(partners[0], a, lanes[0] + first, rows[0])
            b = _append(partners[1], b, lanes[1] + first, rows[1])
            c = _append(partners[2], c, lanes[2] + first, rows[2])
            d = _append(partners[3], d, lanes[3] + first, rows[3])
        return a, b, c, d

    @inlined
    def size_in(self, slot: int) -> int:
        return int(self.sizes[self.search.site_in(slot)])

    @inlined
    def site_in(self, slot: int, member: int) -> int:
        return int(self.members[self.search.site_in(slot), member])


@inlined
def _least_square_round(metric: Metric, difference: Vector) -> Vector:
    """The least squared distance of the seven images that lie the other way round along some of the axes."""
    turn = with_sign_of(zeros_like(difference) + GRID_POINTS, difference)
    least = broadcast(np.float32(np.inf), _TILE)
    for axes in range(1, 8):
        turned = from_axes(axes & 1, np.float32(axes >> 1 & 1), axes >> 2, _TILE)
        separation = to_lengths(metric, difference - turned * turn)
        least = smaller(least, dot(separation, separation))
    return least


@inlined
def _rows(bits: int) -> tuple[int, int, int, int]:
    return bits & 15, bits >> 4 & 15, bits >> 8 & 15, bits >> 12 & 15


@inlined
def _lanes(bits: int) -> Vector:
    return load_run(SET_BITS[bits], 0, CLUSTER)


@inlined
def _append(found: Array, count: int, slots: Vector, bits: int) -> int:
    store(found, count, slots)
    return count + bit_count(bits)


def _members(fluid: Fluid, charges: Array, radius: float) -> Array:
    rows, first = [], 0
    for kind in fluid.molecules:
        size = len(kind.site_species)
        groups = _split(kind.site_positions, np.flatnonzero(charges[first : first + size]), radius)
        rows.append((first + size * np.arange(kind.count)[:, None, None] + groups).reshape(-1, CLUSTER))
        first += size * kind.count
    atoms = first + np.flatnonzero(charges[first:])
    return np.concatenate([*rows, np.repeat(atoms[:, None], CLUSTER, axis=1)])


def _split(positions: Array, sites: Array, radius: float) -> Array:
    """The groups of one molecule: each site joins the first that has room and stays within the radius."""

    def takes(group: list[int], site: int) -> bool:
        points = positions[[*group, site]]
        return len(group) < CLUSTER and np.linalg.norm(points - points.mean(axis=0), axis=1).max() <= radius

    groups: list[list[int]] = []
    for site in sites:
        if host := next((group for group in groups if takes(group, site)), None):
            host.append(site)
        else:
            groups.append([site])
    padded = [np.pad(group, (0, CLUSTER - len(group)), "edge") for group in groups]
    return np.array(padded, np.int64).reshape(-1, CLUSTER)
