"""What the pairs beyond the cutoff add, where g(r) = 1."""

import numpy as np

from hmc_cli.potentials.pair.profile import Fault, Profile

_OCTAVES, _PANELS = 16, 32  # Beyond these the integrand is taken for a power of r.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SLOWEST_FALL = 0.95  # Of the integral from one octave to the next, which is 1/2 for r^-4.


def tails(profile: Profile) -> tuple[float, float]:
    """U_tail V and P_tail V^2 for one pair of sites. Raises `Fault` if they are not finite.

    U_tail V = 2 pi integral r^2 U dr, and by parts P_tail V^2 = U_tail V + (2 pi / 3) rc^3 U(rc).
    """
    if profile.truncation != "tail-corrected":
        return 0.0, 0.0
    cutoff, length = profile.cutoff, profile.length
    even = cutoff * 2 ** (np.arange(_OCTAVES * _PANELS + 1) / _PANELS)
    edges = np.union1d(even, profile.source.breaks(cutoff * length, even[-2] * length) / length)
    halves = np.diff(edges)[:, None] / 2
    r = edges[:-1, None] + halves * (1 + _NODES)
    with np.errstate(all="ignore"):
        parts = halves * _WEIGHTS * r**2 * profile.untruncated(r)
        octaves = (np.searchsorted(even, r).ravel() - 1) // _PANELS
        sums, sizes = (np.bincount(octaves, each.ravel()) for each in (parts, np.abs(parts)))
        fall = sizes[-1] / sizes[-2] if sizes[-1] else 0.0
    if not (np.isfinite(sums).all() and fall < _SLOWEST_FALL):
        raise Fault(
            "beyond the cutoff it does not fall faster than r^-3, so its tail correction is not finite; set "
            'system.truncation = "shifted", "force-shifted" or "plain"'
        )
    energy = 2 * np.pi * float(sums.sum() + sums[-1] * fall / (1 - fall))
    beyond = float(profile.untruncated(np.array(cutoff * (1 + 1e-13))))
    return energy, energy + 2 * np.pi / 3 * cutoff**3 * beyond
