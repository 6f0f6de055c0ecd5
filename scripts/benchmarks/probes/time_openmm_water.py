"""time_openmm_water.py WATER.npz STEPS: print the seconds that the steps take, as JSON."""

import json
import sys
import time

import numpy as np
import openmm


def main(path: str, steps: int) -> None:
    given = np.load(path)
    kelvin, picoseconds, cutoff, sigma, epsilon, charge = map(float, given["model"])
    system, force = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*np.diag(given["box"]))
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(cutoff)
    for oxygen in range(0, len(given["positions"]), 3):
        for mass, *site in (15.9994, -2 * charge, sigma, epsilon), *[(1.00794, charge, 1.0, 0.0)] * 2:
            system.addParticle(mass)
            force.addParticle(*site)
        for first, second, length in (0, 1, 0.1), (0, 2, 0.1), (1, 2, 0.163298):
            system.addConstraint(oxygen + first, oxygen + second, length)
            force.addException(oxygen + first, oxygen + second, 0.0, 1.0, 0.0)
    system.addForce(force)

    integrator = openmm.LangevinMiddleIntegrator(kelvin, 1.0, picoseconds)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("CPU"), {"Threads": "1"})
    context.setPositions(given["positions"])
    context.setVelocitiesToTemperature(kelvin, 1)
    integrator.step(10)

    began = time.perf_counter()
    integrator.step(steps)
    print(json.dumps({"seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
