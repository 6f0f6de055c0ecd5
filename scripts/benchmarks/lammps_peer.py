"""LAMMPS, timed by the loop time it prints, which leaves out reading the input and the first forces.

It runs with `-sf opt` and binned half lists, rebuilt whenever an atom has moved half the skin, so that like
hmc it misses no pair. `fix hmc` logs every move; plain MD logs nothing. The force-shifted pair style that
orthoterphenyl needs has no `opt` variant.

`fix hmc` of 22 Jul 2025 accepts few moves once it has rejected one, so it is a peer for speed only.
"""

import re
import shutil
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from .measuring import Timing, execute
from .start_files import lammps_data
from .systems import COLD_MIXTURE, KOB_ANDERSEN, LIQUID, ORTHOTERPHENYL, STEPS_PER_MOVE, VAPOUR, Configuration

# Each lies in the flat minimum of a scan of the time a step.
SKINS = {
    LIQUID.name: 0.5,
    VAPOUR.name: 3.0,
    KOB_ANDERSEN.name: 0.3,
    COLD_MIXTURE.name: 0.3,
    ORTHOTERPHENYL.name: 0.4,
}


@dataclass(frozen=True)
class Lammps:
    name: str
    hybrid: bool = False

    def version(self) -> str | None:
        if not (executable := lammps_executable()):
            return None
        return re.findall(r"Simulator - (.*)", execute([executable, "-h"], Path()).output)[0]

    def time(self, start: Configuration, steps: int) -> Timing:
        (start.folder / "lammps.in").write_text(self._script(start, steps))
        finished = execute(
            [lammps_executable(), "-in", "lammps.in", "-log", "none", "-sf", "opt"], start.folder
        )
        table, summary = finished.output.split("PotEng")[1].split("Loop time of")
        _, first, *_, last = (line.split() for line in table.rstrip().split("\n"))
        acceptance = float(last[2]) / (steps // STEPS_PER_MOVE) if self.hybrid else None
        return Timing(steps, float(summary.split()[0]), finished.peak_megabytes, float(first[1]), acceptance)

    @staticmethod
    def model(start: Configuration) -> list[str]:
        """The commands that come before a choice of dynamics."""
        system = start.system
        style = "lj/smooth/linear" if system.truncation == "force-shifted" else "lj/cut"
        return [
            "units lj",
            f"atom_style {'molecular' if system.shape else 'atomic'}",
            f"read_data {lammps_data(start).name}",
            f"mass * {system.site_mass}",
            f"pair_style {style} {system.pairs[0, 0].cutoff}",
            *(
                f"pair_coeff {i + 1} {j + 1} {pair.epsilon} {pair.sigma} {pair.cutoff}"
                for (i, j), pair in system.pairs.items()
            ),
            f"pair_modify shift {'yes' if system.truncation == 'shifted' else 'no'}",
            f"neighbor {SKINS[system.name]} bin",
            "neigh_modify every 1 delay 0 check yes",
            f"timestep {system.time_step}",
            f"velocity all create {system.temperature} 1 dist gaussian",
        ]

    def _script(self, start: Configuration, steps: int) -> str:
        system, lines = start.system, self.model(start)
        if system.shape:
            lines += ["neigh_modify exclude molecule/intra all", "fix move all rigid/nve molecule"]
        else:
            lines += ["fix move all nve"]
        if self.hybrid:
            lines += [
                f"fix hmc all hmc {STEPS_PER_MOVE} 1 {system.temperature} resample yes",
                "thermo_style custom step pe f_hmc[1]",
                f"thermo {STEPS_PER_MOVE}",
            ]
        else:
            lines += ["thermo_style custom step pe"]
        return "\n".join([*lines, "thermo_modify norm no format float %.12g", "timer loop", f"run {steps}\n"])


def lammps_executable() -> str:
    """That of this Python environment before any other; empty if there is none."""
    return shutil.which("lmp", path=sysconfig.get_path("scripts")) or shutil.which("lmp") or ""
