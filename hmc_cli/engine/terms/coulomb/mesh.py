"""The long-ranged part of Ewald's sum, on a mesh of B-splines (Essmann et al., J. Chem. Phys. 103, 8577)."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.callbacks import Callback
from hmc_cli.engine.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.engine.machine.simd import Vector, load, load_run, multiply_add, store, total, zeros_like
from hmc_cli.engine.machine.structs import Struct
from hmc_cli.engine.machine.threads import task
from hmc_cli.engine.neighbours.search import Search
from hmc_cli.engine.terms.coulomb.waves import Convolution
from hmc_cli.engine.terms.term import Subtotals
from hmc_cli.parameters import Splitting

_RUN = 4  # Points along z are handled in vectors of this many.


class Charges(NamedTuple):
    values: Array
    positions: Array
    box: Array
    scale: float  # Of all lengths, against those of the splitting.


class Mesh(Struct):
    """Each line along z is longer than the mesh, so that no spline need wrap along it."""

    search: Search  # Its order keeps the sites of one share, and their points, together.
    points: Array  # Along each axis.
    line: int
    order: int
    spline: Array  # (runs * order, _RUN): for each run of points, its weights as polynomials in the offset.
    charge: Array  # (shares, all points)
    potential: Array
    weights: Array  # (shares, 6, runs * _RUN): of one site along x, y and z, and then their slopes.
    unscaled_box: Array
    convolve: Callback
    subtotals: Subtotals

    @classmethod
    def of(cls, splitting: Splitting, search: Search, precision: type) -> "Mesh":
        (x, y, z), order, shares = splitting.mesh, splitting.order, search.team.shares
        width = _RUN * math.ceil(order / _RUN)
        charge = aligned_zeros((shares, x, y, z + width), precision)
        potential, box = aligned_zeros(charge.shape[1:], precision), np.ones(3)
        pieces = np.pad(_spline_pieces(order), ((0, 0), (0, width - order)))
        return cls(
            search=search,
            points=np.array(splitting.mesh),
            line=z + width,
            order=order,
            spline=np.concatenate(np.split(pieces, width // _RUN, axis=1)).astype(precision, order="C"),
            charge=charge.reshape(shares, -1),
            potential=potential.reshape(-1),
            weights=aligned_zeros((shares, 6, 16), precision),
            unscaled_box=box,
            convolve=Callback.to(Convolution(splitting, charge, potential, box)),
            subtotals=Subtotals.of(shares),
        )

    @kernel
    def add_forces(self, charges: Charges, forces: Array) -> float:
        """Returns the energy, which includes that of every charge with its own Gaussian."""
        for axis in range(3):
            # Rounded, so that a box that has only been scaled is seen to have the same shape.
            self.unscaled_box[axis] = np.rint(charges.box[axis] / charges.scale * 2.0**36) / 2.0**36
        self.search.team.share_out(task(_spread, self, charges))
        if not self.convolve.call():
            return np.nan
        self.search.team.share_out(task(_interpolate, self, charges, forces))
        return self.subtotals.added_up().energy


def _spline_pieces(order: int) -> Array:
    """(powers, highest first; points): the weights of `order` points in a row, at an offset u in [0, 1)."""
    u = np.polynomial.Polynomial([0, 1])
    weights = [u**0]
    for n in range(1, order):  # de Boor's recursion.
        padded = [0 * u, *weights, 0 * u]
        weights = [((u + n - k) * padded[k] + (k + 1 - u) * padded[k + 1]) / n for k in range(n + 1)]
    return np.array([weight.coef[::-1] for weight in weights]).T


@inlined
def _weigh(mesh: Mesh, order: int, charges: Charges, site: int, axis: int, weights: Array) -> int:
    """Set a site's weights along one axis, and return the first point that they are for."""
    fraction = charges.positions[3 * site + axis] / charges.box[axis]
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
def _first_point(mesh: Mesh, order: int, charges: Charges, site: int, weights: Array) -> tuple[int, int, int]:
    return (
        _weigh(mesh, order, charges, site, 0, weights),
        _weigh(mesh, order, charges, site, 1, weights),
        _weigh(mesh, order, charges, site, 2, weights),
    )


@inlined
def _next(index: int, length: int) -> int:
    return 0 if index + 1 == length else index + 1


@inlined
def _spread_site(mesh: Mesh, order: int, charges: Charges, site: int, weights: Array, target: Array) -> None:
    first_x, first_y, first_z = _first_point(mesh, order, charges, site, weights)
    length_x, length_y, line = mesh.points[0], mesh.points[1], mesh.line
    for run in range(0, order, _RUN):
        along_z, x = load_run(weights[2], run, _RUN) * charges.values[site], first_x
        for i in range(order):
            in_plane, y = along_z * weights[0, i], first_y
            for j in range(order):
                point = (x * length_y + y) * line + first_z + run
                store(target, point, multiply_add(in_plane, weights[1, j], load_run(target, point, _RUN)))
                y = _next(y, length_y)
            x = _next(x, length_x)


@inlined
def _potential_at(
    mesh: Mesh, order: int, charges: Charges, site: int, weights: Array
) -> tuple[Vector, Vector, Vector, Vector]:
    """The potential and its slopes along the mesh, each still spread over a vector."""
    first_x, first_y, first_z = _first_point(mesh, order, charges, site, weights)
    length_x, length_y, line = mesh.points[0], mesh.points[1], mesh.line
    zero = zeros_like(load(mesh.spline, 0, _RUN))
    potential = slope_x = slope_y = slope_z = zero
    for run in range(0, order, _RUN):
        column, column_x, column_y, x = zero, zero, zero, first_x
        for i in range(order):
            plane, plane_y, y = zero, zero, first_y
            for j in range(order):
                values = load_run(mesh.potential, (x * length_y + y) * line + first_z + run, _RUN)
                plane, plane_y = (
                    multiply_add(values, weights[1, j], plane),
                    multiply_add(values, weights[4, j], plane_y),
                )
                y = _next(y, length_y)
            column, column_x = (
                multiply_add(plane, weights[0, i], column),
                multiply_add(plane, weights[3, i], column_x),
            )
            column_y, x = multiply_add(plane_y, weights[0, i], column_y), _next(x, length_x)
        along_z = load_run(weights[2], run, _RUN)
        potential, slope_z = potential + column * along_z, slope_z + column * load_run(weights[5], run, _RUN)
        slope_x, slope_y = slope_x + column_x * along_z, slope_y + column_y * along_z
    return potential, slope_x, slope_y, slope_z


@kernel
def _spread(share: int, mesh: Mesh, charges: Charges) -> None:
    weights, target, order = mesh.weights[share], mesh.charge[share], mesh.order
    for slot in mesh.search.slots_of(share):
        site = mesh.search.site_in(slot)
        if order == 4:  # The usual guide gets loops of a known length.
            _spread_site(mesh, 4, charges, site, weights, target)
        else:
            _spread_site(mesh, order, charges, site, weights, target)


@kernel
def _interpolate(share: int, mesh: Mesh, charges: Charges, forces: Array) -> None:
    weights, order, energy = mesh.weights[share], mesh.order, 0.0
    x, y, z = (
        mesh.points[0] / charges.box[0],
        mesh.points[1] / charges.box[1],
        mesh.points[2] / charges.box[2],
    )
    for slot in mesh.search.slots_of(share):
        site = mesh.search.site_in(slot)
        if order == 4:
            potential, slope_x, slope_y, slope_z = _potential_at(mesh, 4, charges, site, weights)
        else:
            potential, slope_x, slope_y, slope_z = _potential_at(mesh, order, charges, site, weights)
        charge = charges.values[site] / charges.scale
        energy += 0.5 * charge * total(potential)
        forces[3 * site] -= charge * x * total(slope_x)
        forces[3 * site + 1] -= charge * y * total(slope_y)
        forces[3 * site + 2] -= charge * z * total(slope_z)
    mesh.subtotals.put(share, energy, 0.0, 0.0)
