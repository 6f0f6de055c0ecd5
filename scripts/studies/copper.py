"""Compare liquid and solid copper at zero pressure with LAMMPS at a step of 1 fs, in density and U.

Each program makes its own start. Runs are kept in the output folder, so an interrupted call resumes. Exits
with 0 only if both runs are `consistent`, and every row is within three combined standard errors.

    python -m scripts.studies.copper [-o FOLDER]
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import tomli_w

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.summary import Result
from hmc_cli.model.unit_systems import conversion
from scripts.benchmarks import copper
from scripts.studies import expectations as expect
from scripts.studies.expectations import Figure, Measured
from scripts.studies.kept_runs import folder_for

_CELLS = 4  # Of the fcc lattice, along each edge.
_ATOMS = 4 * _CELLS**3
_STEPS, _MOVES = 250_000, 20_000
_ENERGY, _DENSITY = "U/N, eV", "density, g/cm³"
_WIDEST_ERRORS = {_ENERGY: 0.001, _DENSITY: 0.005}  # Beyond these, agreement would say little.


class Phase(NamedTuple):
    name: str
    kelvin: float
    density: float  # At the start, in g/cm^3.
    is_crystal: bool


PHASES = Phase("liquid", 1500, 7.8, is_crystal=False), Phase("solid", 800, 8.7, is_crystal=True)


def by_lammps(phase: Phase, folder: Path) -> dict[str, Measured]:
    """Under the Nose-Hoover thermostat and barostat."""
    kept = folder / f"{phase.name}.log"
    if not kept.exists():
        hottest = phase.kelvin if phase.is_crystal else 3000
        atoms = [
            "lattice fcc 3.65",
            f"region box block 0 {_CELLS} 0 {_CELLS} 0 {_CELLS}",
            "create_box 1 box",
            "create_atoms 1 box",
        ]
        dynamics = [
            "timestep 0.001",
            f"velocity all create {2 * hottest} 1 dist gaussian",
            f"fix move all npt temp {hottest} {phase.kelvin} 0.1 iso 0 0 1",
            "run 5000",
            "unfix move",
            f"fix move all npt temp {phase.kelvin} {phase.kelvin} 0.1 iso 0 0 1",
            "run 10000",
            "thermo_style custom pe density",
            "thermo 20",
            f"run {_STEPS}",
        ]
        kept.write_text(copper.run_lammps(atoms, dynamics, folder))
    energies, densities = copper.last_run(kept.read_text())[0].T
    estimates = {_ENERGY: Series.of(energies / _ATOMS).estimate(), _DENSITY: Series.of(densities).estimate()}
    return {name: (found.mean, found.error) for name, found in estimates.items()}


def by_hmc(phase: Phase, folder: Path) -> Result:
    spec = copper.spec(_ATOMS, phase.kelvin, phase.density)
    spec["run"] = {"moves": _MOVES, "seed": 1}
    spec["ensemble"]["pressure"] = "0 GPa"
    if phase.is_crystal:
        spec["system"]["crystal"] = "fcc"
    copper.put_potential(folder)
    path = folder / f"{phase.name}.toml"
    path.write_text(tomli_w.dumps(spec))
    return hmc_cli.analyze(hmc_cli.run(path, folder, threads=1, progress=True)).runs[0]


def compare(phase: Phase, result: Result, theirs: dict[str, Measured]) -> Iterator[Figure]:
    """Prints the phase's rows of the table."""
    title = f"{phase.name.capitalize()}, {phase.kelvin:,} K"
    to_ev = conversion("kJ/mol", "eV")[0]
    energy, density = (result.observables[name] for name in ("energy_per_particle", "density"))
    ours = {
        _ENERGY: (energy.mean * to_ev, energy.error * to_ev),
        _DENSITY: (density.mean, density.error),
    }
    yield expect.one_of(title, result.verdict, "consistent")
    for name, widest in _WIDEST_ERRORS.items():
        pair = ours[name], theirs[name]
        cells = [title, name, *(with_error(*each) for each in pair), f"{expect.z_score(*pair):+.1f}"]
        print(f"| {' | '.join(cells)} | {result.verdict} |")
        yield expect.agrees(f"{title}, {name}", *pair)
        yield expect.at_most(f"{title}, larger error of {name}", max(error for _, error in pair), widest)


def main() -> None:
    parser = expect.parser_for(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=folder_for("copper"))
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    found = [(phase, by_hmc(phase, folder), by_lammps(phase, folder)) for phase in PHASES]
    print("| Phase | Quantity | hmc | LAMMPS | z | Verdict |\n|---|---|---|---|---|---|")
    figures = [figure for each in found for figure in compare(*each)]
    print()
    expect.conclude(figures)


if __name__ == "__main__":
    main()
