"""The long-ranged part of Ewald's sum, on a mesh of B-splines (Essmann et al., J. Chem. Phys. 103, 8577)."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    Vector,
    load,
    load_run,
    multiply_add,
    store,
    total,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.threads import task
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell import in_registers, inverse, to_fractions, transform, transform_gradient, triple
from hmc_cli.potentials.coulomb.ewald import EwaldParameters
from hmc_cli.potentials.coulomb.groups import Groups
from hmc_cli.potentials.coulomb.waves import Convolution
from hmc_cli.potentials.evaluator import Subtotals

_RUN = 4  # Points along z are handled in vectors of this many.


class Charges(NamedTuple):
    values: Array
    positions: Array
    box: Array
    scale: float  # Of all lengths, against those of the splitting.


class Mesh(Struct):
    """The arrays overhang the box along each axis, so that no spline need wrap."""

    groups: Groups  # Their order keeps the sites of one share, and their points, together.
    points: Array  # Along each axis.
    plane: int  # The distance in the arrays between neighbours along x.
    line: int  # The distance between neighbours along y.
    order: int
    spline: Array  # (runs * order, _RUN): for each run of points, its weights as polynomials in the offset.
    weights: Array  # (shares, members, 6, runs * _RUN): of a site along x, y and z, and then their slopes.
    corners: Array  # (shares, members): the first point that they are for.
    convolution: Convolution
    subtotals: Subtotals

    @classmethod
    def of(cls, ewald: EwaldParameters, groups: Groups, cell: Cell, precision: type) -> "Mesh":
        (x, y, z), order, shares = ewald.mesh, ewald.order, groups.search.team.shares
        width = _RUN * math.ceil(order / _RUN)
        shape = x + order - 1, y + order - 1, z + width - 1
        pieces = np.pad(_spline_pieces(order), ((0, 0), (0, width - order)))
        return cls(
            groups=groups,
            points=np.array(ewald.mesh),
            plane=shape[1] * shape[2],
            line=shape[2],
            order=order,
            spline=np.concatenate(np.split(pieces, width // _RUN, axis=1)).astype(precision, order="C"),
            weights=aligned_zeros((shares, CLUSTER, 6, 16), precision),
            corners=aligned_zeros((shares, 16), np.int64),
            convolution=Convolution.of(ewald, shape, cell, shares, precision),
            subtotals=Subtotals.of(shares),
        )

    @kernel
    def add_forces(self, charges: Charges, forces: Array) -> float:
        """Returns the energy, which includes that of every charge with its own Gaussian."""
        self.groups.search.team.share_out(task(_spread, self, charges))
        if not self.convolution.apply(charges.box, charges.scale):
            return np.nan
        self.groups.search.team.share_out(task(_interpolate, self, charges, forces))
        return self.subtotals.added_up().energy

    @kernel
    def potential_at(self, place: Array, box: Array, scale: float) -> float:
        """Of the charges last given to `add_forces`."""
        weights, order = self.weights[0, 0], self.order
        a, b, c = to_fractions(box, place[0], place[1], place[2])
        corner = _weigh_point(self, order, a, b, c, weights)
        return total(_potential_at(self, order, corner, weights)[0]) / scale


def _spline_pieces(order: int) -> Array:
    """(powers, highest first; points): the weights of `order` points in a row, at an offset u in [0, 1)."""
    u = np.polynomial.Polynomial([0, 1])
    weights = [u**0]
    for n in range(1, order):  # de Boor's recursion.
        padded = [0 * u, *weights, 0 * u]
        weights = [((u + n - k) * padded[k] + (k + 1 - u) * padded[k + 1]) / n for k in range(n + 1)]
    return np.array([weight.coef[::-1] for weight in weights]).T


@inlined
def _weigh(mesh: Mesh, order: int, fraction: float, axis: int, weights: Array) -> int:
    """Set a site's weights along one axis, and return the first point that they are for."""
    place = (fraction - np.floor(fraction)) * mesh.points[axis]
    first = min(int(place), mesh.points[axis] - 1)
    for run in range((order + _RUN - 1) // _RUN):
        value = load(mesh.spline, run * order, _RUN)
        slope = zeros_like(value)
        for power in range(1, order):
            slope = multiply_add(slope, place - first, value)
            value = multiply_add(value, place - first, load(mesh.spline, run * order + power, _RUN))
        store(weights[axis], run * _RUN, value)
        store(weights[3 + axis], run * _RUN, slope)
    return first


@inlined
def _weigh_point(mesh: Mesh, order: int, a: float, b: float, c: float, weights: Array) -> int:
    """The same along all three, for a point with these fractions."""
    return (
        _weigh(mesh, order, a, 0, weights) * mesh.plane
        + _weigh(mesh, order, b, 1, weights) * mesh.line
        + _weigh(mesh, order, c, 2, weights)
    )


@inlined
def _weigh_group(mesh: Mesh, order: int, charges: Charges, slot: int, share: int) -> None:
    """All the sites at once, so that the processor need not wait for one's weights before it uses them."""
    to_cell = inverse(in_registers(charges.box))
    for member in range(mesh.groups.size_in(slot)):
        a, b, c = transform(to_cell, *triple(charges.positions, mesh.groups.site_in(slot, member)))
        mesh.corners[share, member] = _weigh_point(mesh, order, a, b, c, mesh.weights[share, member])


@inlined
def _spread_share(share: int, mesh: Mesh, order: int, charges: Charges) -> None:
    target, plane, line = mesh.convolution.charge[share], mesh.plane, mesh.line
    for slot in mesh.groups.search.slots_of(share):
        _weigh_group(mesh, order, charges, slot, share)
        for member in range(mesh.groups.size_in(slot)):
            weights, corner = mesh.weights[share, member], mesh.corners[share, member]
            for run in range(0, order, _RUN):
                along_z = load_run(weights[2], run, _RUN) * charges.values[mesh.groups.site_in(slot, member)]
                for j in range(order):
                    in_plane = along_z * weights[1, j]
                    for i in range(order):
                        point = corner + i * plane + j * line + run
                        before = load_run(target, point, _RUN)
                        store(target, point, multiply_add(in_plane, weights[0, i], before))


@inlined
def _potential_at(mesh: Mesh, order: int, corner: int, weights: Array) -> tuple[Vector, ...]:
    """The potential and its slopes along the mesh, each still spread over a vector."""
    source, zero = mesh.convolution.potential, zeros_like(load(mesh.spline, 0, _RUN))
    potential = slope_x = slope_y = slope_z = zero
    for run in range(0, order, _RUN):
        column = column_x = column_y = zero
        for i in range(order):
            plane = plane_y = zero
            for j in range(order):
                values = load_run(source, corner + i * mesh.plane + j * mesh.line + run, _RUN)
                plane = multiply_add(values, weights[1, j], plane)
                plane_y = multiply_add(values, weights[4, j], plane_y)
            column = multiply_add(plane, weights[0, i], column)
            column_x = multiply_add(plane, weights[3, i], column_x)
            column_y = multiply_add(plane_y, weights[0, i], column_y)
        along_z = load_run(weights[2], run, _RUN)
        potential, slope_z = potential + column * along_z, slope_z + column * load_run(weights[5], run, _RUN)
        slope_x, slope_y = slope_x + column_x * along_z, slope_y + column_y * along_z
    return potential, slope_x, slope_y, slope_z


@inlined
def _interpolate_share(share: int, mesh: Mesh, order: int, charges: Charges, forces: Array) -> None:
    to_cell, energy, per_scale = inverse(in_registers(charges.box)), 0.0, 1 / charges.scale
    a, b, c = float(mesh.points[0]), float(mesh.points[1]), float(mesh.points[2])
    for slot in mesh.groups.search.slots_of(share):
        _weigh_group(mesh, order, charges, slot, share)
        for member in range(mesh.groups.size_in(slot)):
            site = mesh.groups.site_in(slot, member)
            weights, corner = mesh.weights[share, member], mesh.corners[share, member]
            potential, slope_x, slope_y, slope_z = _potential_at(mesh, order, corner, weights)
            charge = charges.values[site] * per_scale
            energy += 0.5 * charge * total(potential)
            slope = transform_gradient(to_cell, a * total(slope_x), b * total(slope_y), c * total(slope_z))
            for axis in range(3):
                forces[3 * site + axis] -= charge * slope[axis]
    mesh.subtotals.put(share, energy, 0.0, 0.0)


@kernel
def _spread(share: int, mesh: Mesh, charges: Charges) -> None:
    if mesh.order == 4:  # The usual guide gets loops of a known length.
        _spread_share(share, mesh, 4, charges)
    else:
        _spread_share(share, mesh, mesh.order, charges)


@kernel
def _interpolate(share: int, mesh: Mesh, charges: Charges, forces: Array) -> None:
    if mesh.order == 4:
        _interpolate_share(share, mesh, 4, charges, forces)
    else:
        _interpolate_share(share, mesh, mesh.order, charges, forces)
