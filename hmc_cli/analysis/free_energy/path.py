"""The free energy along a ladder, by MBAR between each two neighbouring rungs, which is Bennett's method.

The climber lags a little behind its rung, upwards on the way down and downwards on the way up. Only whole
round trips are used, over which that cancels. What the two ways give apart shows how large it is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from hmc_cli.analysis.series import Estimate, standard_error
from hmc_cli.model.cell import Floats
from hmc_cli.model.free_energy import REFERENCE, STAY

_ROUNDING = 1e-9
_VAST = 1e4  # In k T. It stands for an energy that does not exist.


class Path(NamedTuple):
    """Free energies are of the whole sample, in k T."""

    rungs: int
    sweeps: float  # One way each.
    free_energy: Estimate = Estimate()  # Of the last rung over the first.
    hysteresis: float = math.nan  # The way up, less the way down.
    overlap: float = (
        math.nan
    )  # The least between two rungs: 1 if they are alike, and 0 if they share nothing.
    weakest: float = math.nan  # The coupling there.
    response: Estimate = Estimate()  # How far the samples of two rungs differ, over how far they should.


def along(couplings: Floats, model: Floats, reference: Floats) -> Path:
    """`couplings` rise. The energies are in k T, and in the order in which they were sampled."""
    rungs, made = len(couplings), len(model) / (len(couplings) * STAY)
    sweeps = int(made) // 2 * 2
    if not sweeps:
        return Path(rungs, made)
    model, reference = (_by_rung(each, sweeps, rungs) for each in (model, reference))
    total = hysteresis = parting = 0.0
    influences, overlaps = np.zeros((sweeps, rungs)), []  # What each stay adds to the error of the total.
    for rung, gap in enumerate(np.diff(couplings)):
        pair = slice(rung, rung + 2)
        slopes = model[:, pair] - reference[:, pair] if couplings[rung] >= REFERENCE else reference[:, pair]
        works = gap * slopes
        middle = np.median(works[:, 1])
        works = np.clip(np.nan_to_num(works - middle, nan=_VAST), -_VAST, _VAST)
        difference, upper = _bennett(works)
        sharpness = max(np.sum(upper * (1 - upper)), 1e-300)
        total += middle + difference
        influences[:, pair] -= (upper - upper.mean(axis=(0, 2), keepdims=True)).sum(axis=2) / sharpness
        hysteresis += _bennett(works[0::2])[0] - _bennett(works[1::2])[0]
        parting += upper[:, 1].mean() - upper[:, 0].mean()  # In equilibrium, 1 - the overlap.
        overlaps.append(4 * sharpness / upper.size)
    weakest, expected = int(np.argmin(overlaps)), float(np.sum(1 - np.array(overlaps)))
    response = Estimate(0.0, 0.0)
    if expected > _ROUNDING:  # The error takes each stay for one sample.
        response = Estimate(parting / expected, (2 * sweeps * expected) ** -0.5)
    free_energy = _with_error(total, influences)
    return Path(rungs, made, free_energy, hysteresis, overlaps[weakest], couplings[weakest], response)


def _by_rung(samples: Floats, sweeps: int, rungs: int) -> Floats:
    """(sweeps, rungs, STAY)"""
    return _mirrored(samples[: sweeps * rungs * STAY].reshape(sweeps, rungs, STAY))


def _mirrored(stays: Floats) -> Floats:
    """From the order of time to that of the rungs, or back."""
    stays = stays.copy()
    stays[1::2] = stays[1::2, ::-1]
    return stays


def _bennett(works: Floats) -> tuple[float, Floats]:
    """The difference at which half of the pooled samples belong to the upper rung, and each one's share."""

    def surplus(difference: float) -> float:
        return float(special.expit(difference - works).mean()) - 0.5

    difference = optimize.brentq(surplus, works.min() - 1, works.max() + 1, xtol=1e-7)
    return difference, special.expit(difference - works)


def _with_error(total: float, influences: Floats) -> Estimate:
    """The lag is no noise, so each way is measured from its own mean, once it has been gone twice."""
    sweeps, means = len(influences), 1
    if sweeps > 2:
        influences, means = influences.copy(), 2
        for way in influences[0::2], influences[1::2]:
            way -= way.mean(axis=0)
    error, freedom = standard_error(_mirrored(influences).ravel())
    return Estimate(total, error * math.sqrt(sweeps / (sweeps - means)), freedom=freedom)
