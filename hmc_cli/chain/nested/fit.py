"""Fits the guide to a calculator's forces, energies and virials, by linear least squares."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid
from hmc_cli.potentials.fitted.evaluator import FittedGuide, evaluate_all
from hmc_cli.potentials.fitted.harmonics import DEGREE, DEGREES
from hmc_cli.potentials.fitted.splines import PIECES, cubics, first_known, longest_reach, walled

_FAMILIAR = 30  # Bonds. If a pair of species has shown fewer, it may come closer than it has been seen to.
_SURVEYED_ATOMS = 256  # Of each sample, for its distances.
_ENERGY_WEIGHT, _VIRIAL_WEIGHT = 20.0, 0.1  # Of one number, against that of a sample's forces in `_weights`.
_OUTLYING = 3.0  # Times the usual force, from which an atom counts for less.
_SMOOTHING, _RIDGE = 0.1, 0.03
# Factors on those two. Few data, or an energy that the guide cannot follow, would leave it full of holes.
_PENALTY_FACTORS, _FOLDS = (1, 10, 100, 1000, 10_000), 4
_NUMBERS_AT_ONCE = 10_000_000  # Of the design matrix.


class Samples(NamedTuple):
    positions: Array  # (samples, coordinates)
    boxes: Array
    answers: Array  # (samples, coordinates + 2): the forces, the energy, and the virial or NaN.


def fit(guide: FittedGuide, fluid: Fluid, temperature: float, samples: Samples, neighbours: float) -> float:
    """The triplets reach so many neighbours of an atom. Returns the squared errors on held-out samples."""
    basis = Basis(guide, fluid, samples, neighbours)
    weights, answers = _weights(samples, temperature), np.nan_to_num(samples.answers)
    origin = answers[-1, -2]  # Total energies may be vast beside their differences.
    answers[:, -2] -= origin
    answers *= weights

    # The normal equations of each fold, whose samples are held out in turn.
    folds = min(_FOLDS, len(answers))
    normals, targets = np.zeros((folds, basis.size + 1, basis.size + 1)), np.zeros((folds, basis.size + 1))
    parts = min(math.ceil(answers.size * basis.size / _NUMBERS_AT_ONCE), len(answers))
    for part in np.array_split(np.arange(len(answers)), parts):
        design = basis.design(samples.positions[part], samples.boxes[part]).reshape(-1, *answers[part].shape)
        for fold in range(folds):
            own = part % folds == fold
            rows = (design[:, own] * weights[part[own]]).reshape(len(design), -1)
            normals[fold] += rows @ rows.T
            targets[fold] += rows @ answers[part[own]].ravel()
    normal, target = normals.sum(axis=0), targets.sum(axis=0)
    penalty = linalg.block_diag(basis.penalty(normal.diagonal()[:-1] / answers.size), 0.0)

    def held_out_errors(factor: float) -> float:
        """The median over the folds, since a sample with the closest pair of all can swamp its own."""
        errors = []
        for fold in range(folds):
            solution = _solve(normal - normals[fold] + factor * penalty, target - targets[fold])
            fitted = solution @ (normals[fold] @ solution - 2 * targets[fold])
            errors.append(fitted + np.sum(answers[fold::folds] ** 2))
        return float(np.median(errors))

    errors, factor = min((held_out_errors(factor), factor) for factor in _PENALTY_FACTORS)
    solution = _solve(normal + factor * penalty, target)
    basis.install(solution[:-1], temperature)
    guide.constant[0] = origin + solution[-1]
    return errors


def _solve(normal: Array, target: Array) -> Array:
    scale = (normal.diagonal() + 1e-300) ** -0.5
    balanced = normal * np.outer(scale, scale) + 1e-11 * np.eye(len(normal))  # Against rounding.
    return scale * linalg.cho_solve(linalg.cho_factor(balanced, check_finite=False), target * scale)


def _weights(samples: Samples, temperature: float) -> Array:
    """Of each number. Errors in the forces add up to one in the energy over the distance k T / F."""
    count, coordinates = samples.positions.shape
    squares = np.mean(samples.answers[:, :-2].reshape(count, -1, 3) ** 2, axis=2)
    usual = max(np.median(squares.mean(axis=1)), temperature**2)
    atoms = 1 / (1 + squares / (_OUTLYING**2 * usual))
    whole = atoms.min(axis=1) * usual / (coordinates * temperature**2)
    virials = _VIRIAL_WEIGHT * whole * np.isfinite(samples.answers[:, -1])
    return np.sqrt(np.column_stack([np.repeat(atoms, 3, axis=1), _ENERGY_WEIGHT * whole, virials]))


class Basis:
    """The guide's functions, laid out for the distances that the samples have.

    Its coefficients are those of each pair's spline, from the closest pair on, and then the triplets'.
    """

    def __init__(self, guide: FittedGuide, fluid: Fluid, samples: Samples, neighbours: float) -> None:
        self._guide, triplets, kinds = guide, guide.triplets, len(fluid.species)
        cell = Cell(samples.boxes.mean(axis=0))
        self._reach = guide.reach[0] = longest_reach(fluid, cell)
        spacing = min(cell.spacing(fluid.sites), 1.2 * fluid.core_sizes.max())
        self._bond = min(self._reach, spacing * (neighbours * 3 / (4 * math.pi)) ** (1 / 3))

        self._closest, bonds = np.full((kinds, kinds), self._reach), np.zeros((kinds, kinds))
        for pair, distances in _distances(fluid, samples):
            self._closest[pair] = min(self._closest[pair], distances.min(initial=np.inf))
            bonds[pair] += np.count_nonzero(distances < self._bond)
        self._closest = np.minimum(self._closest, self._closest.T)
        familiar = np.maximum(bonds, bonds.T) >= _FAMILIAR
        self._walls = np.where(familiar, self._closest, np.minimum(self._closest, 0.8 * fluid.pair_cores))
        self._pairs = {
            pair: first_known(self._reach, self._closest[pair])
            for pair in combinations_with_replacement(range(kinds), 2)
        }
        self._splined = sum(PIECES - first for first in self._pairs.values())

        triplets.span[:] = min(0.95 * self._closest.min(), self._bond / 2), self._bond
        self._scale_coordinations(fluid, samples)
        channels = triplets.counting.shape[2] - 1
        self._weights = triplets.weights.reshape(-1, channels, channels, len(DEGREES))
        self._products = [
            (table, c, other, degree == DEGREES)
            for table in range(len(self._weights))
            for c, other in combinations_with_replacement(range(channels), 2)
            for degree in range(DEGREE + 1)
        ]
        self.size = self._splined + len(self._products)

    def _scale_coordinations(self, fluid: Fluid, samples: Samples) -> None:
        """The k-th counts neighbours by the k-th radial function, about its mean and in twice its spread."""
        triplets, functions = self._guide.triplets, self._guide.triplets.radial.shape[1]
        moments = []
        for n in range(len(samples.positions)):
            self._evaluate(samples.positions[n : n + 1], samples.boxes[n : n + 1], self._bond)
            moments.append(triplets.moments[:, 0].reshape(fluid.sites, -1).astype(float))
        triplets.counting[:] = 0
        for species in np.unique(fluid.atom_species):
            own = np.array(moments)[:, fluid.atom_species == species]
            for k, counting in enumerate(triplets.counting[species]):
                counting[:-1] = np.arange(len(counting) - 1) % functions == 2 * k
                values = own @ counting[:-1]
                counting[-1] = -values.mean()
                counting /= 2 * values.std() + 0.1 * values.mean() + 1e-9

    def _evaluate(self, positions: Array, boxes: Array, reach: float) -> Array:
        results = np.zeros((len(positions), positions.shape[1] + 2))
        evaluate_all(self._guide, positions, boxes, reach, results)
        return np.nan_to_num(results, copy=False).ravel()

    def design(self, positions: Array, boxes: Array) -> Array:
        """What the guide gives with one coefficient at a time, and last with only its constant."""
        guide, weights, span = self._guide, self._weights, self._guide.triplets.span
        rows = np.empty((self.size + 1, len(positions) * (positions.shape[1] + 2)))
        guide.splines[:] = weights[:] = guide.constant[:] = span[1] = 0
        number = 0
        for (a, b), first in self._pairs.items():
            for k in range(first, PIECES):
                guide.splines[a, b] = guide.splines[b, a] = cubics(np.eye(PIECES)[k])
                rows[number] = self._evaluate(positions, boxes, self._reach * min(k + 1, PIECES) / PIECES)
                number += 1
            guide.splines[:] = 0
        span[1] = self._bond
        for row, (table, c, other, lanes) in zip(rows[number:], self._products, strict=False):
            weights[table, c, other] = weights[table, other, c] = lanes
            row[:] = self._evaluate(positions, boxes, self._bond)
            weights[table] = 0
        rows[-1] = np.tile(np.arange(positions.shape[1] + 2) == positions.shape[1], len(positions))
        return rows

    def penalty(self, mean_squares: Array) -> Array:
        """Where there are no data, a spline keeps its curvature and the triplets stay small."""
        blocks = []
        for first in self._pairs.values():
            third = np.diff(np.eye(PIECES - first + 3), 3, axis=0)[:, :-3]
            blocks.append(_SMOOTHING * (PIECES / self._reach) ** 2 * third.T @ third)
        squares = mean_squares[self._splined :]
        return linalg.block_diag(*blocks, np.diag(_RIDGE * (squares + 0.01 * squares.mean()) + 1e-12))

    def install(self, coefficients: Array, temperature: float) -> None:
        splines, number = self._guide.splines, 0
        for (a, b), first in self._pairs.items():
            own = np.append(np.zeros(first), coefficients[number : number + PIECES - first])
            safe = walled(own, self._reach, self._closest[a, b], self._walls[a, b], temperature)
            splines[a, b] = splines[b, a] = cubics(safe)
            number += PIECES - first
        for value, (table, c, other, lanes) in zip(coefficients[number:], self._products, strict=True):
            self._weights[table, c, other, lanes] = self._weights[table, other, c, lanes] = value


def _distances(fluid: Fluid, samples: Samples) -> Iterator[tuple[tuple[int, int], Array]]:
    """From some atoms of one species to all the others of another, in each sample."""
    members = {int(a): np.flatnonzero(fluid.atom_species == a) for a in np.unique(fluid.atom_species)}
    for flat, box in zip(samples.positions, samples.boxes, strict=True):
        for a, atoms in members.items():
            apart = Cell(box).distances(flat.reshape(-1, 3), atoms[:_SURVEYED_ATOMS])
            for b, others in members.items():
                yield (a, b), apart[:, others]
