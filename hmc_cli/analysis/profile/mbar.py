"""MBAR (Shirts and Chodera, J. Chem. Phys. 129, 124105), with errors that allow for autocorrelation.

A sample x belongs to window k by the share W_k(x) = N_k exp(f_k - u_k(x)) / D(x), where D makes the shares
add up to 1, and it weighs 1 / D(x) in the target ensemble. The f_k are those with which the shares of each
window, over all samples, add up to its N_k.

They are found from a thinned sample and then refined over all of it, a piece at a time. An error is that of
the estimate linearised in each window's sums over blocks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hmc_cli.analysis.profile.windows import Potentials, Window, pieces
from hmc_cli.analysis.series import standard_errors
from hmc_cli.analysis.statistics import Rows, Source
from hmc_cli.analysis.walks import places, without_memory
from hmc_cli.model.parameters import Floats, Integers

Tally = Callable[[Rows], Any]  # A sparse (samples, quantities) matrix of amounts that are not negative.

_BLOCKS = 128  # Of each window.
_IN_CACHE = 1 << 17  # Shares.
_READ_AT_ONCE = 1 << 16
_MOST_STEPS, _MOST_PASSES = 200, 8
_SOLVED = 1e-10  # The largest share of a window's samples that is left unaccounted for.
_LINEAR = 0.02  # In k T: a step so short needs no further pass.
_RIDGE = 1e-11


class _WindowSums(NamedTuple):
    quantities: int
    touched: Integers  # The quantities that it adds to.
    shift: float  # Its weights are divided by exp(shift).
    amounts: Floats  # (blocks, touched), weighted.
    squares: Floats  # Of the weighted amounts.
    counts: Floats  # Of the samples that hold each.
    by_window: Floats  # (touched, windows): the amounts, shared out.
    shares: Floats  # (blocks, windows)
    lengths: Floats  # Of the blocks.
    between: Floats | None  # The places of a walker before each block, and after the last.


class Mbar:
    def __init__(self, windows: Sequence[Window], potentials: Potentials) -> None:
        self.windows, self._potentials = windows, potentials
        self.moves = np.array([window.moves for window in windows], float)
        self._thinned = [potentials.features(window.thinned) for window in windows]
        self.free_energies = self._first_guess()
        self.converged = self._solve()
        thinned = sum(features.shape[1] for features in self._thinned) < self.moves.sum()
        if thinned and potentials.columns:
            self._refine()

    def shares(self, features: Floats, precision: type = np.float64) -> tuple[Floats, Floats]:
        """W as (windows, samples), and each sample's -ln D."""
        coefficients = -self._potentials.coefficients
        coefficients[:, -1] += self.free_energies + np.log(self.moves)
        exponents = coefficients @ features
        largest = exponents.max(axis=0)
        shares = np.subtract(
            exponents, largest, out=np.empty(exponents.shape, precision), casting="same_kind"
        )
        np.exp(np.maximum(shares, -40, out=shares), out=shares)  # The floor spares slow, denormal numbers.
        totals = shares.sum(axis=0)
        shares /= totals
        return shares, -largest - np.log(totals, dtype=float)

    def thinned_shares(self, window: int) -> Floats:
        return self.shares(self._thinned[window])[0]

    def averages(self, tally: Tally, columns: Sequence[str]) -> "Averages":
        """The quantities that `tally` makes of these columns, in the target ensemble."""
        sources = [window.run.columns([*columns, *self._potentials.columns]) for window in self.windows]
        return Averages(self, [self._sums(index, source, tally) for index, source in enumerate(sources)])

    def step(self, surplus: Floats) -> Floats:
        """H^-1 times `surplus`, where H is the derivative of the sums of shares in the f_k."""
        return np.linalg.solve(self._hessian + np.diag(_RIDGE * self.moves) + 1.0, surplus)

    def _first_guess(self) -> Floats:
        """Between two windows that overlap, f' - f is near the mean of their two <u' - u>."""
        means = self._potentials.coefficients @ np.array([each.mean(axis=1) for each in self._thinned]).T
        gains = means - np.diag(means)  # [j, i]: <u_j - u_i> in window i.
        distances = np.abs(gains + gains.T)
        guess, placed = np.zeros(len(means)), np.arange(len(means)) == 0
        while not placed.all():
            new, old = divmod(np.argmin(np.where(np.outer(~placed, placed), distances, np.inf)), len(means))
            guess[new], placed[new] = guess[old] + (gains[new, old] - gains[old, new]) / 2, True
        return guess

    def _solve(self) -> bool:
        """Newton's method on the convex function sum ln D - sum N_k f_k, halving any step that climbs."""
        value, surplus = self._evaluate()
        for _ in range(_MOST_STEPS):
            if np.abs(surplus / self.moves).max() < _SOLVED:
                return True
            start, step = self.free_energies, self.step(surplus)
            step *= min(1.0, 50 / np.abs(step).max())
            for _ in range(40):
                self.free_energies, step = start - step, step / 2
                lower, surplus = self._evaluate()
                if lower <= value + 1e-12 * (abs(value) + self.moves.sum()):
                    break
            value = lower
        return False

    def _evaluate(self) -> tuple[float, Floats]:
        """That function and its gradient, from the thinned sample. Sets `overlap`, the sum of W_j W_k."""
        value, self.overlap = -float(self.moves @ self.free_energies), np.zeros((len(self.moves),) * 2)
        for features, moves in zip(self._thinned, self.moves, strict=True):
            shares, log_weights = self.shares(features)
            value -= moves * log_weights.mean()
            self.overlap += moves / len(log_weights) * (shares @ shares.T)
        self._hessian = np.diag(self.overlap.sum(axis=0)) - self.overlap
        return value, self.overlap.sum(axis=0) - self.moves

    def _refine(self) -> None:
        for _ in range(_MOST_PASSES):
            surplus = -self.moves
            for window in self.windows:
                for _, rows in pieces(window.run.columns(self._potentials.columns), _READ_AT_ONCE):
                    for _, shares, _ in self._in_chunks(rows):
                        surplus = surplus + shares.sum(axis=1)
            step = self.safe_step(surplus)
            self.free_energies = self.free_energies - step
            self._evaluate()
            if np.ptp(step) < 25 * _LINEAR:  # What is left is then below _LINEAR, and `Averages` takes it.
                return
        self.converged = False

    def safe_step(self, surplus: Floats) -> Floats:
        """A step that the rounding of float32 shares cannot drive across a gap."""
        return np.linalg.solve(self._hessian + np.diag(1e-5 * self.moves) + 1.0, surplus)

    def _in_chunks(self, rows: Rows) -> Iterator[tuple[slice, Floats, Floats]]:
        features, length = self._potentials.features(rows), max(_IN_CACHE // len(self.moves), 256)
        for start in range(0, features.shape[1], length):
            part = slice(start, start + length)
            yield part, *self.shares(features[:, part], np.float32)

    def _sums(self, index: int, source: Source, tally: Tally) -> _WindowSums:
        block = math.ceil(source.moves / _BLOCKS)
        blocks, shift = math.ceil(source.moves / block), float(self.shares(self._thinned[index])[1].max())
        totals: list[Any] = [0.0] * 4
        shares, between = np.zeros((blocks, len(self.moves))), []
        for start, rows in pieces(source, _READ_AT_ONCE):
            if source.bias:
                firsts = {name: values[-start % block :: block] for name, values in rows.items()}
                between.append(places(source.bias, firsts))
            tallied = sparse.csr_array(tally(rows))
            numbers = (start + np.arange(tallied.shape[0])) // block
            columns, weights = np.unique(tallied.indices), np.empty(len(numbers))
            compact, by_window = tallied[:, columns], np.zeros((len(columns), len(self.moves)))
            for part, chunk, log_weights in self._in_chunks(rows):
                weights[part] = np.exp(np.minimum(log_weights - shift, 300))
                begins = np.flatnonzero(np.diff(numbers[part], prepend=-1))
                shares[numbers[part][begins]] += np.add.reduceat(chunk, begins, axis=1).T
                by_window += _times(compact[part], weights[part]).T @ chunk.T
            weighted = _times(tallied, weights)
            spread = _indicator(columns, tallied.shape[1]).T
            parts = (
                _indicator(numbers, blocks).T @ weighted,
                weighted.power(2).sum(axis=0),
                np.bincount(tallied.indices, minlength=tallied.shape[1]),
                spread @ sparse.csr_array(by_window),
            )
            totals = [part if start == 0 else total + part for total, part in zip(totals, parts, strict=True)]
        if source.bias:
            between.append(places(source.bias, {name: values[-1:] for name, values in rows.items()}))
        amounts, squares, counts, by_window = totals
        touched, lengths = (
            np.flatnonzero(counts),
            np.diff(np.minimum(block * np.arange(blocks + 1), source.moves)),
        )
        return _WindowSums(
            len(counts),
            touched,
            shift,
            amounts.tocsc()[:, touched].toarray(),
            squares[touched],
            counts[touched],
            by_window.tocsr()[touched].toarray(),
            shares,
            lengths,
            np.hstack(between) if between else None,
        )


def _times(matrix: Any, factors: Floats) -> Any:
    """A sparse matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _indicator(numbers: Floats, size: int) -> Any:
    return sparse.csr_array(
        (np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)), shape=(len(numbers), size)
    )


@dataclass(eq=False)
class Averages:
    """The logarithms of weighted sums, to be compared with one another. One that is zero has -inf."""

    mbar: Mbar
    sums: Sequence[_WindowSums]

    def __post_init__(self) -> None:
        size, windows = self.sums[0].quantities, len(self.sums)
        self.logs = np.full(size, -np.inf)
        with np.errstate(divide="ignore"):
            for own in self.sums:
                self.logs[own.touched] = np.logaddexp(
                    self.logs[own.touched], own.shift + np.log(own.amounts.sum(axis=0))
                )
        self._scales = [np.exp(np.minimum(own.shift - self.logs[own.touched], 300)) for own in self.sums]

        self.counts, squares, self._slopes = np.zeros(size), np.zeros(size), np.zeros((size, windows))
        for own, scale in zip(self.sums, self._scales, strict=True):
            self.counts[own.touched] += own.counts
            squares[own.touched] += own.squares * scale**2
            self._slopes[own.touched] -= own.by_window * scale[:, None]  # Of the logarithm, in the f_k.
        self.effective_counts = np.divide(1, squares, out=np.zeros(size), where=squares > 0)  # Kish's.

        surplus = sum(own.shares.sum(axis=0) for own in self.sums) - self.mbar.moves
        self.logs -= self._slopes @ self.mbar.safe_step(surplus)

    def counts_of(self, window: int) -> Floats:
        counts = np.zeros(len(self.counts))
        counts[self.sums[window].touched] = self.sums[window].counts
        return counts

    def errors(self, reference: int) -> Floats:
        """Of each logarithm less that of the reference."""
        errors = self._errors(lambda changes: changes - changes[:, [reference]])
        return np.where(np.isfinite(self.logs), errors, np.nan)

    def errors_between(self, means: Any, reference: int) -> Floats:
        """The same for means of the logarithms, each of which has a column of weights."""
        return self._errors(lambda changes: changes @ means - changes @ means[:, [reference]])

    def _errors(self, contrasts: Callable[[Floats], Floats]) -> Floats:
        """`contrasts` is linear, and maps each row of logarithms to the numbers whose errors are wanted."""
        slopes = contrasts(self._slopes.T).T
        through_shares, variances = -self.mbar.step(slopes.T), np.zeros(len(slopes))
        for own, scale in zip(self.sums, self._scales, strict=True):
            direct = np.zeros((len(own.lengths), len(self.logs)))
            direct[:, own.touched] = own.amounts * scale
            terms = contrasts(direct) + own.shares @ through_shares
            residuals = terms - np.outer(own.lengths / own.lengths.sum(), terms.sum(axis=0))
            if own.between is not None:
                residuals = without_memory(residuals, own.between)
            variances += np.square(standard_errors(residuals))
        # Where windows do not overlap, no sample shows how uncertain their f_k are, but H does.
        independent = -np.sum(slopes.T * through_shares, axis=0) - np.square(slopes) @ (1 / self.mbar.moves)
        return np.sqrt(np.maximum(variances, independent / 4))
