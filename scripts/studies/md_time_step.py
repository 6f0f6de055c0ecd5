"""Show that the published energies of mW and of ice carry the bias of MD's time step.

LAMMPS starts from the last frame of a run that `scripts.studies.validate` made. It is ended after half an
hour of CPU time, which allows about 60,000 steps of ice on a slow core.

    python -m scripts.studies.md_time_step {mw,ice} RUN.h5 FEMTOSECONDS PICOSECONDS
"""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Series
from hmc_cli.parameters import Floats
from hmc_cli.storage.reader import open_run
from scripts.benchmarks.water_peers import Dynamics, lammps_ice, lammps_mw

_BLOCK = 20  # Readings, over which the vibrations average out.
MODELS: dict[str, Callable[..., Dynamics]] = {
    "mw": functools.partial(lammps_mw, isobaric=True),
    "ice": lammps_ice,
}


def _steadied(energies: Floats, excess_kelvins: Floats) -> Floats:
    """Block means of U, less the part that follows the kinetic temperature, whose mean excess is zero."""
    blocks = len(energies) // _BLOCK
    energies, excess = (
        x[: blocks * _BLOCK].reshape(blocks, -1).mean(axis=1) for x in (energies, excess_kelvins)
    )
    return energies - np.polyfit(excess, energies, 1)[0] * excess


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("run", type=Path)
    parser.add_argument("femtoseconds", type=float)
    parser.add_argument("picoseconds", type=float)
    options = parser.parse_args()

    run, steps = open_run(options.run), round(1000 * options.picoseconds / options.femtoseconds)
    with tempfile.TemporaryDirectory() as folder:
        dynamics = MODELS[options.model](run.last_configuration(), options.femtoseconds, steps, Path(folder))
    energies, ours = (
        dynamics.energies / run.info.particles,
        run.read("potential_energy")[-1] / run.info.particles,
    )
    settled = slice(len(energies) // 30, None)
    energy = Series.of(_steadied(energies[settled], dynamics.excess_kelvins[settled])).estimate()
    print(f"The start has U/N = {energies[0]:.4f} in LAMMPS and {ours:.4f} in hmc.")
    print(f"At {options.femtoseconds:g} fs, U/N = {with_error(energy.mean, energy.error)} kJ/mol.")


if __name__ == "__main__":
    main()
