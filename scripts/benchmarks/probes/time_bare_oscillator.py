"""time_bare_oscillator.py MOVES: print the timing of the plainest compiled HMC loop, as JSON.

It makes the moves of configs/harmonic.toml and records nothing but the sum of U.
"""

import json
import math
import sys
import time

import numba
import numpy as np


@numba.njit
def mean_energy(moves: int, random: np.random.Generator) -> float:
    x = total = 0.0
    for _ in range(moves):
        p = random.standard_normal()
        halfway = p - 0.5 * x
        new_x = x + halfway
        new_p = halfway - 0.5 * new_x
        delta_h = 0.5 * (new_x**2 + new_p**2 - x**2 - p**2)
        if delta_h <= 0 or random.random() < math.exp(-delta_h):
            x = new_x
        total += 0.5 * x**2
    return total / moves


def main(moves: int) -> None:
    random = np.random.default_rng(1)
    mean_energy(1000, random)
    began = time.perf_counter()
    energy = mean_energy(moves, random)
    print(json.dumps({"moves": moves, "seconds": time.perf_counter() - began, "energy": energy}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
