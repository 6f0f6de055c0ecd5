"""time_scripted_bias.py START.npz MOVES: HMC biased on the largest cluster, scripted round LAMMPS."""

import ctypes
import json
import math
import sys
import time
from pathlib import Path

import freud
import numpy as np

sys.path.append(str(Path(__file__).parents[3]))

from scripts.benchmarks.systems import LIQUID, STEPS_PER_MOVE
from scripts.studies.shooting import largest_cluster, started


def main(path: str, moves: str) -> None:
    start, rng = np.load(path), np.random.default_rng(1)
    freud.parallel.set_num_threads(1)
    program = started(start["positions"], start["box"], LIQUID.pairs[0, 0].cutoff, float(start["skin"]))
    program.commands_list(
        [f"timestep {LIQUID.time_step}", "fix move all nve", "thermo_modify norm no", "run 0 post no"]
    )

    def bias(size: int) -> float:
        return 0.5 * ((size - float(start["centre"])) / float(start["width"])) ** 2

    energy, size, began = program.get_thermo("pe"), largest_cluster(program), time.perf_counter()
    first_size = size
    for _ in range(int(moves)):
        before = program.gather_atoms("x", 1, 3)
        velocities = rng.normal(0, math.sqrt(LIQUID.temperature), len(before))
        program.scatter_atoms("v", 1, 3, velocities.ctypes.data_as(ctypes.POINTER(ctypes.c_double)))
        program.command(f"run {STEPS_PER_MOVE} post no")
        new_energy, new_size = program.get_thermo("pe"), largest_cluster(program)
        change = new_energy + program.get_thermo("ke") - energy - velocities @ velocities / 2
        if math.log(rng.random()) < -change / LIQUID.temperature - bias(new_size) + bias(size):
            energy, size = new_energy, new_size
        else:
            program.scatter_atoms("x", 1, 3, before)
    print(json.dumps({"seconds": time.perf_counter() - began, "first_size": first_size}))


if __name__ == "__main__":
    main(*sys.argv[1:])
