"""time_openmm.py SYSTEM.npz STEPS: print the seconds that the steps take and the starting energy, as JSON."""

import json
import sys
import time

import numpy as np
import openmm
from openmm import unit


def main(path: str, steps: int) -> None:
    # With sigma = 1 nm, epsilon = 1 kJ/mol and a mass of 1 g/mol, OpenMM's units are the reduced ones.
    given = np.load(path)
    positions = given["positions"]
    force = openmm.NonbondedForce()
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(float(given["cutoff"]))
    force.setUseDispersionCorrection(False)
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*np.diag(given["box"]))
    for _ in positions:
        system.addParticle(1.0)
        force.addParticle(0.0, 1.0, 1.0)
    system.addForce(force)

    integrator = openmm.VerletIntegrator(float(given["time_step"]))
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("CPU"), {"Threads": "1"})
    context.setPositions(positions)
    kelvin = float(given["temperature"]) * unit.kilojoule_per_mole / unit.MOLAR_GAS_CONSTANT_R
    context.setVelocitiesToTemperature(kelvin, 1)
    energy = context.getState(getEnergy=True).getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)

    began = time.perf_counter()
    integrator.step(steps)
    print(json.dumps({"seconds": time.perf_counter() - began, "start_energy": energy}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
