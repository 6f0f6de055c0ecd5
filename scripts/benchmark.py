#!/usr/bin/env python3
"""Time hmc against LAMMPS, GROMACS and OpenMM. `--help` lists the suites; benchmarks/ has the method."""

from benchmarks.command import main

if __name__ == "__main__":
    raise SystemExit(main())
