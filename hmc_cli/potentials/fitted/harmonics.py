"""Real spherical harmonics as products of linear forms, so that every lane of a vector can hold another."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Legendre

from hmc_cli.model.cell import Floats

DEGREE = 4
WIDTH = 32  # Lanes, of which (DEGREE + 1)^2 are used.
# Each lane's degree l, or -1. The constant harmonic is in the first.
DEGREES = np.array([*np.repeat(range(DEGREE + 1), range(1, 2 * DEGREE + 2, 2)), *[-1] * WIDTH][:WIDTH])


def linear_forms() -> Floats:
    """(DEGREE, 4, WIDTH): the coefficients of x, y, z and 1 in each factor.

    They are scaled such that the sum of Y(n) Y(n') over one degree is the Legendre polynomial of n . n'.
    """
    forms = np.zeros((WIDTH, DEGREE, 4))
    for lane, (scale, factors) in enumerate(_harmonics()):
        forms[lane] = factors + [(0.0, 0.0, 0.0, 1.0)] * (DEGREE - len(factors))
        forms[lane, 0] *= scale
    return forms.transpose(1, 2, 0)


def _harmonics() -> Iterator[tuple[float, list[tuple[float, float, float, float]]]]:
    """A harmonic vanishes on l - m circles of latitude and m planes through the poles."""
    for degree in range(DEGREE + 1):
        for m in range(degree + 1):
            polar = Legendre.basis(degree).deriv(m)
            circles = [(0.0, 0.0, 1.0, -float(z)) for z in polar.roots()]
            scale = polar.convert(kind=np.polynomial.Polynomial).coef[-1]
            if m:
                scale *= 2 ** (m - 1) * math.sqrt(2 * math.factorial(degree - m) / math.factorial(degree + m))
            for phase in (0.0, 0.5) if m else (0.0,):
                angles = [(k + phase) * math.pi / m for k in range(m)]
                yield scale, circles + [(-math.sin(angle), math.cos(angle), 0.0, 0.0) for angle in angles]
