"""Stillinger and Weber's potential (Phys. Rev. B 31, 5262), in float64. With x = r / sigma below a:

    U / eps = sum_pairs A (B x^-p - x^-q) exp(1 / (x - a))
              + lambda sum_i sum_j<k g_ij g_ik (cos theta_jik - c)^2

where g = exp(gamma / (x - a)). The sum over triplets follows from three moments of each site's bonds, which
makes its cost that of a pair sum. With n the unit vectors, S0 = sum g, S1 = sum g n and S2 = sum g n n^T,

    2 sum_j<k g g' (n . n' - c)^2 = S2 : S2 - 2 c S1 . S1 + c^2 S0^2 - (1 - c)^2 sum g^2.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    bit_count,
    broadcast,
    dot,
    mask_bits,
    tile_columns,
    tile_rows,
    to_float,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours import cell
from hmc_cli.neighbours.metric import metric_of, to_lengths
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tiles import below_diagonal
from hmc_cli.neighbours.tree import grid_rounding
from hmc_cli.potentials.evaluator import BLOWN_UP, Evaluator, Sites, Subtotals, TestParticle, Totals
from hmc_cli.potentials.stillinger_weber.term import StillingerWeber

_DENSEST = 3.0  # Sites in a sigma^3: six times a liquid's. Beyond it a configuration counts as blown up.
_MOMENTS = 10  # S0; S1; and xx, yy, zz, xy, xz, yz of S2.
_BOND = np.dtype([(name, float) for name in ("x", "y", "z", "length", "g", "g_slope", "pair_slope")])


class _Share(Struct):
    ends: Array  # (pairs, 2) sites.
    bonds: Array  # Each pair's unit vector, length and radial functions.
    moments: Array  # (sites, _MOMENTS), from these pairs alone, like the forces.
    forces: Array
    count: int = 0
    energy: float = 0.0


class StillingerWeberEvaluator(Evaluator):
    search: Search
    shares: tuple[_Share, ...]
    moments: Array
    subtotals: Subtotals
    sigma: float
    cutoff: float
    repulsion: float  # eps A B
    attraction: float  # eps A
    p: float
    q: float
    strength: float  # eps lambda
    gamma: float
    cosine: float
    pair_energy: float = 0.0
    three_body_energy: float = 0.0

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if not math.isfinite(self.measure(sites).energy):
            return False
        self.search.team.share_out(task(_collect, self, sites.forces))
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        """Leaves each share's forces too."""
        if not self.search.locate(sites.positions, sites.box, self.cutoff, sites.probing):
            return BLOWN_UP
        team = self.search.team
        team.share_out(task(_sum_bonds, self, sites.positions, sites.box))
        team.share_out(task(_sum_triplets, self))
        three_body = self.subtotals.added_up().energy
        team.share_out(task(_sum_forces, self))
        own_squares, virial, _ = self.subtotals.added_up()
        self.pair_energy, self.three_body_energy = 0.0, three_body - own_squares
        for share in self.shares:
            self.pair_energy += share.energy
        return Totals(self.pair_energy + self.three_body_energy, virial, np.nan)

    def prepare_insertions(self, box: Array) -> float:
        return self.cutoff

    @kernel
    def insertion_energy(self, particle: TestParticle) -> float:
        """Its pairs, the triplets centred on it, and those centred on its neighbours."""
        hosts, place, energy = particle.hosts, particle.positions[0], 0.0
        count, ends, bonds = (
            hosts.near(place[0], place[1], place[2]),
            self.shares[0].ends,
            self.shares[0].bonds,
        )
        if count > len(bonds):
            return np.inf
        for n in range(count):  # The bonds of the last evaluation are done with.
            bond, entry = bonds[n], hosts.separations[n]
            ends[n, 0], bond.length = hosts.found[n], math.sqrt(entry[3])
            bond.x, bond.y, bond.z = entry[0] / bond.length, entry[1] / bond.length, entry[2] / bond.length
            bond.g, inverse = self._weight(bond.length), self.sigma / bond.length
            pair = self.repulsion * inverse**self.p - self.attraction * inverse**self.q
            energy += pair * math.exp(self.sigma / (bond.length - self.cutoff))
            for other in bonds[:n]:
                cosine = bond.x * other.x + bond.y * other.y + bond.z * other.z
                energy += self.strength * bond.g * other.g * (cosine - self.cosine) ** 2
        if not energy < particle.overlap_energy:
            return energy
        for n in range(count):
            bond, host = bonds[n], particle.host_positions[3 * ends[n, 0] :]
            for k in range(hosts.near(host[0], host[1], host[2])):
                if hosts.found[k] != ends[n, 0]:
                    entry = hosts.separations[k]
                    length = math.sqrt(entry[3])
                    cosine = -(bond.x * entry[0] + bond.y * entry[1] + bond.z * entry[2]) / length
                    energy += self.strength * bond.g * self._weight(length) * (cosine - self.cosine) ** 2
        return energy

    @inlined
    def _weight(self, length: float) -> float:
        return math.exp(self.gamma * self.sigma / (length - self.cutoff)) if length < self.cutoff else 0.0

    def energies(self) -> dict[str, float]:
        return {"pair_energy": self.pair_energy, "three_body_energy": self.three_body_energy}

    def expect_displacement(self, displacement: float, volume: float) -> None:
        self.search.fit_skin(displacement, volume, self.cutoff)

    def checkpoint(self) -> dict[str, Array]:
        return self.search.checkpoint()


def build(term: StillingerWeber, fluid: Fluid, team: Team) -> StillingerWeberEvaluator:
    sites, sigma, epsilon, cutoff = fluid.sites, term.sigma, term.epsilon, float(term.cutoff)
    # The system maps only the pages that are touched, so spare room is free.
    room = math.ceil(sites * _DENSEST * 2 / 3 * math.pi * (cutoff / sigma) ** 3)

    def share() -> _Share:
        moments, forces = (aligned_zeros((sites, width), float) for width in (_MOMENTS, 3))
        return _Share(np.zeros((room + LANES, 2), np.int32), np.zeros(room, _BOND), moments, forces)

    return StillingerWeberEvaluator(
        search=Search.over(np.arange(sites), fluid.site_species, fluid.site_particles, fluid.cell, team),
        shares=tuple(share() for _ in range(team.shares)),
        moments=np.zeros((sites, _MOMENTS)),
        subtotals=Subtotals.of(team.shares),
        sigma=sigma,
        cutoff=cutoff,
        repulsion=epsilon * term.A * term.B,
        attraction=epsilon * term.A,
        p=term.p,
        q=term.q,
        strength=epsilon * term.lambda_,
        gamma=term.gamma,
        cosine=term.cos_theta,
    )


@kernel
def _list_pairs(share: int, search: Search, reach: float, ends: Array) -> int:
    """Pick the pairs that may be within reach out of the tiles. Returns their number, or -1 for too many."""
    tree, count, sites = search.tree, 0, len(search.keys)
    metric = metric_of(tree.steps, broadcast(0.0, LANES))
    limit = (reach * (1 + 1e-5) + grid_rounding(tree.steps)) ** 2
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, min(CLUSTER, sites - cluster * CLUSTER), LANES // CLUSTER):
            position = tile_rows(tree.grid, cluster, row, LANES)
            real = (1 << CLUSTER * min(sites - cluster * CLUSTER - row, CLUSTER)) - 1
            for other in listed:
                separation = to_lengths(metric, to_float(position - tile_columns(tree.grid, other, LANES)))
                near = mask_bits(dot(separation, separation) < limit) & real
                if other == cluster:
                    near &= mask_bits(below_diagonal(row, position))
                while near and count >= 0:
                    lane = bit_count((near & -near) - 1)
                    ends[count, 0], ends[count, 1] = (
                        tree.order[cluster, row + (lane >> 2)],
                        tree.order[other, lane & 3],
                    )
                    count = count + 1 if count + LANES < len(ends) else -1
                    near &= near - 1
    return count


@inlined
def _inverse_power(inverse: float, power: float) -> float:
    if power == 4:
        return (inverse * inverse) ** 2
    return 1.0 if power == 0 else inverse**power


@kernel
def _sum_bonds(share: int, term: StillingerWeberEvaluator, positions: Array, box: Array) -> None:
    """Tabulate one share's bonds, and sum their pair energy and their moments."""
    own, sigma, cutoff, gamma = term.shares[share], term.sigma, term.cutoff, term.gamma
    ends, moments, count, energy = own.ends, own.moments, 0, 0.0
    edges = cell.in_registers(box)
    listed = _list_pairs(share, term.search, cutoff, ends)
    for n in range(listed):
        i, j = np.uint32(ends[n, 0]), np.uint32(ends[n, 1])
        here, there = cell.triple(positions, int(i)), cell.triple(positions, int(j))
        x, y, z = cell.minimum_image(edges, there[0] - here[0], there[1] - here[1], there[2] - here[2])
        length = math.sqrt(x * x + y * y + z * z)
        if length < cutoff:
            bond = own.bonds[count]
            bond.x, bond.y, bond.z, bond.length = x / length, y / length, z / length, length
            ends[count, 0], ends[count, 1] = i, j
            count += 1

    for n in range(count):
        bond = own.bonds[n]
        inverse, gap = 1 / bond.length, 1 / (bond.length - cutoff)
        repulsion = term.repulsion * _inverse_power(sigma * inverse, term.p)
        attraction = term.attraction * _inverse_power(sigma * inverse, term.q)
        fade, g = math.exp(sigma * gap), math.exp(gamma * sigma * gap)
        pair = (repulsion - attraction) * fade
        energy += pair
        bond.pair_slope = (term.q * attraction - term.p * repulsion) * inverse * fade - pair * sigma * gap**2
        bond.g, bond.g_slope = g, -g * gamma * sigma * gap**2
        _add_moments(moments[np.uint32(ends[n, 0])], g, bond.x, bond.y, bond.z)
        _add_moments(moments[np.uint32(ends[n, 1])], g, -bond.x, -bond.y, -bond.z)
    own.count, own.energy = count, energy if listed >= 0 else np.nan


@inlined
def _add_moments(s: Array, g: float, x: float, y: float, z: float) -> None:
    gx, gy, gz = g * x, g * y, g * z
    terms = g, gx, gy, gz, gx * x, gy * y, gz * z, gx * y, gx * z, gy * z
    for k in range(_MOMENTS):
        s[k] += terms[k]


@kernel
def _sum_triplets(share: int, term: StillingerWeberEvaluator) -> None:
    """Gather all shares' moments for one share of the sites, and sum their squares."""
    sites, shares, c, squares = len(term.moments), len(term.shares), term.cosine, 0.0
    for site in range(sites * share // shares, sites * (share + 1) // shares):
        s = term.moments[site]
        for k in range(_MOMENTS):
            s[k] = 0.0
        for source in term.shares:
            for k in range(_MOMENTS):
                s[k] += source.moments[site, k]
                source.moments[site, k] = 0.0
        second = s[4] ** 2 + s[5] ** 2 + s[6] ** 2 + 2 * (s[7] ** 2 + s[8] ** 2 + s[9] ** 2)
        squares += second - 2 * c * (s[1] ** 2 + s[2] ** 2 + s[3] ** 2) + (c * s[0]) ** 2
    term.subtotals.put(share, 0.5 * term.strength * squares, 0.0, 0.0)


@kernel
def _sum_forces(share: int, term: StillingerWeberEvaluator) -> None:
    """One share's forces and virial, and the energy of the triplets with j = k, which the moments include."""
    own, c, strength = term.shares[share], term.cosine, term.strength
    forces, own_squares, virial = own.forces, 0.0, 0.0
    for site in range(len(forces)):
        forces[site, 0] = forces[site, 1] = forces[site, 2] = 0.0
    for n in range(own.count):
        bond, i, j = own.bonds[n], np.uint32(own.ends[n, 0]), np.uint32(own.ends[n, 1])
        a, b, x, y, z = term.moments[i], term.moments[j], bond.x, bond.y, bond.z
        # S2 n and c S1 of both ends together; the bond points the other way for the second.
        tx = (a[4] + b[4]) * x + (a[7] + b[7]) * y + (a[8] + b[8]) * z
        ty = (a[7] + b[7]) * x + (a[5] + b[5]) * y + (a[9] + b[9]) * z
        tz = (a[8] + b[8]) * x + (a[9] + b[9]) * y + (a[6] + b[6]) * z
        vx, vy, vz = c * (a[1] - b[1]), c * (a[2] - b[2]), c * (a[3] - b[3])
        tensor, vector = tx * x + ty * y + tz * z, vx * x + vy * y + vz * z

        angular = tensor - 2 * vector + c * c * (a[0] + b[0]) - 2 * (1 - c) ** 2 * bond.g
        slope = bond.pair_slope + strength * angular * bond.g_slope
        across = 2 * strength * bond.g / bond.length
        along = slope - across * (tensor - vector)
        gradient = (
            along * x + across * (tx - vx),
            along * y + across * (ty - vy),
            along * z + across * (tz - vz),
        )
        for axis in range(3):
            forces[i, axis] += gradient[axis]
            forces[j, axis] -= gradient[axis]
        own_squares += strength * ((1 - c) * bond.g) ** 2
        virial -= slope * bond.length
    term.subtotals.put(share, own_squares, virial, 0.0)


@kernel
def _collect(share: int, term: StillingerWeberEvaluator, forces: Array) -> None:
    sites, shares = len(term.moments), len(term.shares)
    for source in term.shares:
        for site in range(sites * share // shares, sites * (share + 1) // shares):
            for axis in range(3):
                forces[3 * site + axis] += source.forces[site, axis]
