"""From the charges on a mesh to the potential on it.

phi(k) = 4 pi exp(-k^2 / 4 alpha^2) rho(k) / (V k^2), corrected for the splines' smoothing. A large mesh goes
through SciPy's fast Fourier transforms. For a small one, plain sums along each axis beat the call to Python.
"""

import math
from dataclasses import dataclass

import numpy as np

from hmc_cli.machine.callbacks import Callback
from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel, specialised
from hmc_cli.machine.simd import LANES, Vector, load_backwards, load_run, multiply_add, store, zeros_like
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell import in_registers
from hmc_cli.potentials.coulomb.ewald import EwaldParameters, is_summed

_ALIASES = np.arange(-4, 5)[:, None]
_PARITIES = (1, 1, 1), (-1, -1, 1), (-1, 1, -1), (1, -1, -1)
_RUN = 4  # Waves along z that are weighed at once. A mesh has at least one more.
_ROWS = 8  # Summed at once, in two fours.


Four = tuple[Vector, Vector, Vector, Vector]


class Transform(Struct):
    """Sums along the first axis of an array, which becomes its last."""

    matrix: Array  # Its rows are filled up to whole vectors.
    outputs: int

    @classmethod
    def of(cls, matrix: Array, precision: type) -> "Transform":
        padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % LANES)))
        return cls(padded.astype(precision, order="C"), matrix.shape[1])

    @kernel
    def apply(self, source: Array, size: int, target: Array) -> int:
        """Returns the new size. Both arrays need room to spare, for the rows and lanes that are left over."""
        matrix, outputs = self.matrix, self.outputs
        rows = size // len(matrix)
        for row in range(0, rows, _ROWS):
            for first in range(matrix.shape[1] - LANES, -1, -LANES):  # Backwards, to cover what spills over.
                low = high = _no_sums(load_run(target, 0, LANES))
                for n in range(len(matrix)):
                    weights, values = load_run(matrix[n], first, LANES), source[n * rows + row :]
                    low, high = _add_rows(low, weights, values), _add_rows(high, weights, values[4:])
                _store_rows(target[row * outputs + first :], outputs, low)
                _store_rows(target[(row + 4) * outputs + first :], outputs, high)
        return rows * outputs


@inlined
def _no_sums(like: Vector) -> Four:
    return zeros_like(like), zeros_like(like), zeros_like(like), zeros_like(like)


@inlined
def _add_rows(sums: Four, weights: Vector, values: Array) -> Four:
    return (
        multiply_add(weights, values[0], sums[0]),
        multiply_add(weights, values[1], sums[1]),
        multiply_add(weights, values[2], sums[2]),
        multiply_add(weights, values[3], sums[3]),
    )


@inlined
def _store_rows(target: Array, length: int, sums: Four) -> None:
    store(target, 0, sums[0])
    store(target, length, sums[1])
    store(target, 2 * length, sums[2])
    store(target, 3 * length, sums[3])


class Convolution(Struct):
    """The arrays are flat, and hold a mesh with its overhang."""

    charge: Array  # For each share.
    potential: Array
    size: int
    matrix: Array  # The box, flat and in units of the term's scale: it changes only with the box's shape.
    influence: Array  # (parts, x, y, z); see `_parities`.
    find_influence: Callback
    by_sums: bool
    transforms: tuple[Transform, ...]  # There along x, y and z, and back.
    by_fourier: Callback

    @classmethod
    def of(
        cls, ewald: EwaldParameters, shape: tuple[int, ...], cell: Cell, shares: int, precision: type
    ) -> "Convolution":
        size, by_sums = math.prod(shape), is_summed(ewald.mesh, cell)
        room = size + _ROWS * max(shape) + LANES
        charge, potential = aligned_zeros((shares, room), precision), aligned_zeros((room,), precision)
        x, y, z = ewald.mesh
        parts = 4 if by_sums and cell.tilted else 1
        influence: Array = np.zeros((parts, x, y, z if by_sums else z // 2 + 1), precision)
        meshes = charge[0, :size].reshape(shape), potential[:size].reshape(shape)
        waves = _Waves(ewald, np.zeros(6 if cell.tilted else 3), influence, *meshes)
        there = [_hartley(*lengths) for lengths in zip(shape, ewald.mesh, strict=True)]
        return cls(
            charge=charge,
            potential=potential,
            size=size,
            matrix=waves.matrix,
            influence=influence,
            find_influence=Callback.to(waves.find_influence),
            by_sums=by_sums,
            transforms=tuple(Transform.of(matrix, precision) for matrix in there + [m.T for m in there]),
            by_fourier=Callback.to(waves.convolve),
        )

    @kernel
    def apply(self, box: Array, scale: float) -> bool:
        """Set the potential, and clear the charge. False if Python raised an exception."""
        reshaped, matrix = False, in_registers(box)
        for n in range(len(matrix)):
            entry = np.rint(matrix[n] / scale * 2.0**36) / 2.0**36  # Scaling must not seem to change it.
            reshaped |= entry != self.matrix[n]
            self.matrix[n] = entry
        sound = not reshaped or self.find_influence.call()
        charge = self.charge[0]
        for share in range(1, len(self.charge)):
            for point in range(self.size):
                charge[point] += self.charge[share, point]
        if self.by_sums:
            self._convolve_by_sums(box)
        else:
            sound &= self.by_fourier.call()
        for share in range(len(self.charge)):
            for point in range(self.charge.shape[1]):
                self.charge[share, point] = 0.0
        return sound

    @kernel
    def _convolve_by_sums(self, box: Array) -> None:
        source, target, size = self.charge[0], self.potential, self.size
        for n in range(6):
            size = self.transforms[n].apply(source, size, target)
            source, target = target, source
            if n == 2:  # All three axes are in waves now.
                _weigh_waves(box, self.influence, source, target)
                source, target = target, source


@specialised
def _weigh_waves(box: Array, influence: Array, source: Array, target: Array) -> None:
    """A part of the influence that is odd along two axes takes each wave to its mirror image in both."""
    _, xs, ys, zs = influence.shape
    for x in range(xs):
        for y in range(ys):
            line, weighed = source[(x * ys + y) * zs :], target[(x * ys + y) * zs :]
            if box.ndim == 1:
                for z in range(zs):
                    weighed[z] = influence[0, x, y, z] * line[z]
            else:
                back_x, back_y = xs - x if x else 0, ys - y if y else 0
                xy, xz = source[(back_x * ys + back_y) * zs :], source[(back_x * ys + y) * zs :]
                yz = source[(x * ys + back_y) * zs :]
                weighed[0] = influence[0, x, y, 0] * line[0] - influence[1, x, y, 0] * xy[0]
                for first in range(1, zs, _RUN):
                    z = min(first, zs - _RUN)  # The last run overlaps the one before.
                    waves = load_run(influence[0, x, y], z, _RUN) * load_run(line, z, _RUN)
                    waves -= load_run(influence[1, x, y], z, _RUN) * load_run(xy, z, _RUN)
                    waves -= load_run(influence[2, x, y], z, _RUN) * load_backwards(xz, zs - z, _RUN)
                    waves -= load_run(influence[3, x, y], z, _RUN) * load_backwards(yz, zs - z, _RUN)
                    store(weighed, z, waves)


def _hartley(length: int, period: int) -> Array:
    """cos + sin: real waves, which an influence that is even along each axis only scales."""
    angles = 2 * np.pi / period * np.outer(np.arange(length), np.arange(period))
    return np.cos(angles) + np.sin(angles)


@dataclass
class _Waves:
    ewald: EwaldParameters
    matrix: Array
    influence: Array
    charge: Array
    potential: Array

    def convolve(self) -> None:
        from scipy import fft

        charge, mesh = self.charge, self.ewald.mesh
        for points in mesh:
            charge[: len(charge) - points] += charge[points:]
            charge = np.moveaxis(charge[:points], 0, -1)
        waves = fft.rfftn(charge)
        waves *= self.influence[0]
        overhangs = [(0, length - points) for length, points in zip(self.potential.shape, mesh, strict=True)]
        self.potential[:] = np.pad(
            fft.irfftn(waves, mesh, norm="forward", overwrite_x=True), overhangs, "wrap"
        )

    def find_influence(self) -> None:
        (alpha, _, mesh, order), vectors = self.ewald, np.diag(self.matrix[:3])
        vectors[np.tril_indices(3, -1)] = self.matrix[3:] if len(self.matrix) > 3 else 0.0
        cell = Cell(vectors)
        turns = [np.fft.fftfreq(n)[:kept] for n, kept in zip(mesh, self.influence.shape[1:], strict=True)]
        squared = _squared_waves(turns, mesh, cell).astype(self.influence.dtype)
        squared[0, 0, 0] = np.inf  # Conducting boundaries.
        x, y, z = np.ix_(*(_sharpening(turn, order) for turn in turns))
        whole = 4 * np.pi / cell.volume * x * y * z * (np.exp(squared * (-0.25 / alpha**2)) / squared)
        self.influence[:] = _parities(whole) if len(self.influence) > 1 else whole


def _squared_waves(turns: list[Array], mesh: tuple[int, ...], cell: Cell) -> Array:
    """k^2. The shortest wave along an axis has no direction, so it is left out of the cross terms."""
    numbers = [2 * np.pi * turn * points for turn, points in zip(turns, mesh, strict=True)]
    signed = [number * (turn != -0.5) for number, turn in zip(numbers, turns, strict=True)]
    (a, b, c), (i, j, k), g = np.ix_(*numbers), np.ix_(*signed), cell.reciprocal @ cell.reciprocal.T
    in_plane = g[0, 0] * a**2 + g[1, 1] * b**2 + 2 * g[0, 1] * i * j
    return in_plane + g[2, 2] * c**2 + 2 * (g[0, 2] * i + g[1, 2] * j) * k


def _parities(influence: Array) -> list[Array]:
    """Its parts that are even along all axes, and odd along x and y, x and z, and y and z."""
    x, y, z = (np.roll(np.flip(influence, axis), 1, axis) for axis in range(3))
    return [(influence + sx * x + sy * y + sz * z) / 4 for sx, sy, sz in _PARITIES]


def _sharpening(turns: Array, order: int) -> Array:
    """U^2 / (sum of U^2 over the aliases)^2, for a spline whose transform is U = sinc^order.

    Hockney and Eastwood's form. Unlike Essmann's moduli it never vanishes, and biases the energy only to
    second order in the aliasing.
    """
    return np.sinc(turns) ** (2 * order) / (np.sinc(turns + _ALIASES) ** (2 * order)).sum(axis=0) ** 2
