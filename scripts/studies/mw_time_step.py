"""Show that the published energy of mW water carries the bias of MD's time step.

python -m scripts.studies.mw_time_step [FEMTOSECONDS...]
"""

import sys
import tempfile
from pathlib import Path

from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Series
from hmc_cli.storage.reader import open_run
from scripts.benchmarks.water_peers import lammps_mw
from scripts.studies.runs import sampled

_FEMTOSECONDS = 300_000


def main() -> None:
    with sampled("mw", {"run.warmup": 500, "run.moves": 1}) as path:
        start = open_run(path).last_configuration()
    for step in map(float, sys.argv[1:] or (2.5, 10)):
        with tempfile.TemporaryDirectory() as folder:
            energies = lammps_mw(start, step, round(_FEMTOSECONDS / step), Path(folder), bar=1.0).energies
        energy = Series.of(energies[len(energies) // 50 :] / len(start.positions)).estimate()
        print(f"LAMMPS at {step:g} fs: U/N = {with_error(energy.mean, energy.error)} kJ/mol", flush=True)


if __name__ == "__main__":
    main()
