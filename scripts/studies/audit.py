"""Audit real trajectories of LAMMPS and GROMACS: `python -m scripts.studies.audit [STUDY...]`.

It needs the `benchmark` and `trajectories` extras, and `gmx` on the PATH. Each program runs on one core.
"""

import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.formats.structures import read_sites
from hmc_cli.formats.trajectories import read_frames
from scripts.benchmarks.gromacs_peer import ARGON, TOPOLOGY
from scripts.benchmarks.measuring import execute
from scripts.benchmarks.start_files import gromos_positions, lammps_data
from scripts.benchmarks.systems import LIQUID, ORTHOTERPHENYL, Configuration, System
from scripts.checks.run_files import CONFIGS
from scripts.studies.runs import sampled

Model = tuple[str, dict[str, Any]]  # An example, and the keys that are changed.

FRAMES = 3000
INTERVAL = 0.06  # Between frames, in reduced time.
SETTLING = 10.0  # Before the first frame.

ATOMS: Model = (
    "argon-npt",
    {"system.density": 0.82, "system.truncation": "tail-corrected", "ensemble.temperature": 0.9,
     "ensemble.pressure": ""},
)  # fmt: skip
ISOBARIC: Model = "argon-npt", {}
MOLECULES: Model = "orthoterphenyl", {"system.molecules.OTP.count": 108, "ensemble.temperature": 2.0}
REAL_ARGON: Model = "scheme1", {"system.species.Ar.count": 256, "system.cutoff": "0.85125 nm"}


def settings(model: Model) -> list[str]:
    return [f"{key}={value}" for key, value in model[1].items()]


def equilibrated(model: Model, system: System, folder: Path) -> Configuration:
    with sampled(model[0], model[1] | {"run.warmup": 300, "run.moves": 10}) as path:
        last = read_sites(path)
    assert last.cell is not None
    species = np.zeros(len(last.positions), np.int64)
    return Configuration(
        system, np.diag(last.cell) / last.sigma, last.positions / last.sigma, species, folder
    )


def lammps(folder: Path, model: Model, fix: str, step: float, frames: int = FRAMES, also: str = "") -> Path:
    """A dump with the defaults: six digits, wrapped, in no order. A DCD lies beside it."""
    rigid = model is MOLECULES
    start = equilibrated(model, ORTHOTERPHENYL if rigid else LIQUID, Path(tempfile.mkdtemp(dir=folder)))
    temperature = hmc_cli.load_spec(CONFIGS / f"{model[0]}.toml", settings(model)).ensemble.temperature.value
    every = round(INTERVAL / step)
    script = f"""
        units lj
        atom_style {"molecular" if rigid else "atomic"}
        read_data {lammps_data(start).name}
        mass * {start.system.site_mass}
        pair_style {"lj/smooth/linear 2.612" if rigid else "lj/cut 2.5"}
        pair_coeff * * 1 1
        neigh_modify every 1 delay 0 check yes {"exclude molecule/intra all" if rigid else ""}
        timestep {step}
        velocity all create {temperature} 1 dist gaussian
        fix move all {fix}
        {also}
        run {round(SETTLING / step)}
        dump frames all custom {every} frames.dump id type x y z
        dump binary all dcd {every} frames.dcd
        run {every * frames}
    """
    (start.folder / "lammps.in").write_text(script)
    executable = shutil.which("lmp", path=sysconfig.get_path("scripts")) or "lmp"
    execute([executable, "-in", "lammps.in", "-log", "none", "-sf", "opt"], start.folder)
    return start.folder / "frames.dump"


def gromacs(folder: Path, kelvin: float) -> Path:
    """Leapfrog at 10 fs with v-rescale. Returns the folder, in which the frames are both TRR and XTC."""
    start = equilibrated(REAL_ARGON, LIQUID, Path(tempfile.mkdtemp(dir=folder)))
    options = f"""
        dt = 0.01
        nsteps = 20000
        nstxout = 20
        nstxout-compressed = 20
        rvdw = 0.85125
        rcoulomb = 0.85125
        tcoupl = v-rescale
        tc-grps = System
        tau-t = 0.5
        nsttcouple = 5
        ref-t = {kelvin}
        ld-seed = 1
        gen-vel = yes
        gen-temp = {kelvin}
        gen-seed = 1
    """
    (start.folder / "grompp.mdp").write_text(options)
    (start.folder / "topol.top").write_text(f"{TOPOLOGY}Ar {start.particles}\n")
    execute(["gmx", "-nobackup", "grompp", "-c", gromos_positions(start, ARGON.length)], start.folder)
    execute(["gmx", "-nobackup", "mdrun", "-nt", "1", "-pin", "off"], start.folder)
    return start.folder


def judged(title: str, path: Path, model: Model, expected: str | None = None) -> bool:
    result = hmc_cli.audit(path, hmc_cli.load_spec(CONFIGS / f"{model[0]}.toml", settings(model))).runs[0]
    print(f"  {title}: {result.verdict}, {result.moves:,} frames")
    for name, check in result.checks.items():
        numbers = check.numbers
        if name.endswith("temperature"):
            ratio = with_error(numbers["mean"] / numbers["expected"], numbers["error"] / numbers["expected"])
            print(f"    {name}: {check.status}, {ratio} T; rounding {100 * numbers['rounding']:.3f} %")
        elif name == "pressure" or check.status != "consistent":
            print(f"    {name}: {check.status}, {check.figure}")
    sys.stdout.flush()
    return expected in (None, result.verdict)


def nvt(temperature: float) -> str:
    return f"nvt temp {temperature} {temperature} 0.2"


def thermostat(folder: Path) -> list[bool]:
    miscount = "compute_modify move_temp extra/dof -20"
    return [
        judged("fix nvt", lammps(folder, ATOMS, nvt(0.9), 0.002), ATOMS, "consistent"),
        judged("1.5 % hotter", lammps(folder, ATOMS, nvt(0.9135), 0.002), ATOMS, "violated"),
        judged(
            "3 % too many freedoms", lammps(folder, ATOMS, nvt(0.9), 0.002, 1000, miscount), ATOMS, "violated"
        ),
    ]


def time_step(folder: Path) -> list[bool]:
    steps = 0.005, 0.01, 0.015, 0.02
    paths = (lammps(folder, ATOMS, nvt(0.9), step, 1500).with_suffix(".dcd") for step in steps)
    return [judged(f"step {step}", path, ATOMS) for step, path in zip(steps, paths, strict=True)]


def pressure(folder: Path) -> list[bool]:
    path = lammps(folder, ISOBARIC, "npt temp 1 1 0.2 iso 0.69 0.69 1", 0.004, 1500)
    corrected = "argon-npt", {"system.truncation": "tail-corrected"}
    return [
        judged("fix npt", path, ISOBARIC, "consistent"),
        judged("against a tail correction that it lacked", path, corrected, "violated"),
    ]


def rigid(folder: Path) -> list[bool]:
    def run(temperature: float) -> Path:
        return lammps(
            folder, MOLECULES, f"rigid/nvt molecule temp {temperature} {temperature} 0.2", 0.002, 1000
        )

    return [
        judged("fix rigid/nvt", run(2.0), MOLECULES, "consistent"),
        judged("5 % hotter", run(2.1), MOLECULES, "violated"),
    ]


def gromacs_argon(folder: Path) -> list[bool]:
    right, hot = gromacs(folder, 107.82), gromacs(folder, 1.04 * 107.82)
    return [
        judged("TRR", right / "traj.trr", REAL_ARGON, "consistent"),
        judged("XTC", right / "traj_comp.xtc", REAL_ARGON, "consistent"),
        judged("rounded to 0.01 nm", rounded(right / "traj.trr", 2), REAL_ARGON, "inconclusive"),
        judged("XTC, 4 % hotter", hot / "traj_comp.xtc", REAL_ARGON, "violated"),
    ]


def rounded(path: Path, decimals: int) -> Path:
    with open(copy := path.with_suffix(".xyz"), "w") as file:
        for sites, _ in read_frames(path):
            header = f"{len(sites.positions)}\nlength_unit=nm"
            np.savetxt(file, sites.positions, "Ar" + f" %.{decimals}f" * 3, header=header, comments="")
    return copy


def memory(folder: Path) -> list[bool]:
    """The peak of a whole process, for a dump and for ten of it end to end."""
    short = lammps(folder, ATOMS, nvt(0.9), 0.005, 200)
    with open(long := folder / "long.dump", "wb") as file:
        for _ in range(10):
            file.write(short.read_bytes())
    options = [f"--spec={CONFIGS / ATOMS[0]}.toml", *(f"--set={text}" for text in settings(ATOMS))]
    peaks = []
    for path in short, long:
        finished = execute([sys.executable, "-m", "hmc_cli", "audit", path, *options], folder)
        print(
            f"  {path.stat().st_size / 1e6:.0f} MB: {finished.peak_megabytes:.1f} MB, {finished.seconds:.0f}s"
        )
        peaks.append(finished.peak_megabytes)
    return [peaks[1] < 1.02 * peaks[0]]


STUDIES: dict[str, Callable[[Path], list[bool]]] = {
    study.__name__: study for study in (thermostat, time_step, pressure, rigid, gromacs_argon, memory)
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in STUDIES]:
        sys.exit(f"no study {unknown[0]}; there are {', '.join(STUDIES)}")
    failed = []
    for name in names or STUDIES:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if not all(STUDIES[name](Path(folder))):
                failed.append(name)
    sys.exit(f"not as expected: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
