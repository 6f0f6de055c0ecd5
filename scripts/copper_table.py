"""Write the table of the `copper` example: python scripts/copper_table.py configs/copper.eam.alloy

It is the tight-binding model of Cleri and Rosato (Phys. Rev. B 48, 22), as a setfl file:

    U = sum_i [ sum_j A exp(-p (r/r0 - 1)) - sqrt( sum_j xi^2 exp(-2 q (r/r0 - 1)) ) ]

They summed over five shells of the crystal. A liquid has no shells, so here both exponentials fade to zero
between the third and the fifth.
"""

import math
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

A, XI, P, Q, R0 = 0.0855, 1.224, 10.960, 2.278, 2.556  # In eV and angstroms.
FADE, CUTOFF = math.sqrt(3) * R0, math.sqrt(5) * R0
GREATEST_DENSITY = 150.0  # In eV^2. The crystal has 20.
POINTS = 300


def faded(r: NDArray[np.float64], strength: float, rate: float) -> NDArray[np.float64]:
    left = np.clip((CUTOFF - r) / (CUTOFF - FADE), 0, 1)
    return strength * np.exp(-rate * (r / R0 - 1)) * left**3 * (10 - 15 * left + 6 * left**2)


def setfl() -> str:
    rho, r = np.linspace(0, GREATEST_DENSITY, POINTS), np.linspace(0, CUTOFF, POINTS)
    numbers = np.concatenate([0 - np.sqrt(rho), faded(r, XI**2, 2 * Q), r * faded(r, 2 * A, P)])
    lines = [
        "UNITS: metal CITATION: Cleri and Rosato, Phys. Rev. B 48, 22 (1993)",
        f"Copper, faded to zero from {FADE:.3f} A to {CUTOFF:.3f} A",
        "Written by scripts/copper_table.py of hmc",
        "1 Cu",
        f"{POINTS} {rho[1]:.12e} {POINTS} {r[1]:.12e} {CUTOFF:.12e}",
        "29 63.546 3.615 fcc",
        *(" ".join(f"{number:.9e}" for number in row) for row in numbers.reshape(-1, 5)),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    Path(sys.argv[1]).write_text(setfl(), encoding="ascii")
