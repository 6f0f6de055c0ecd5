"""The studies of absolute free energies and melting points in docs/validation.md and docs/melting.md.

Runs are kept in the output folder, so an interrupted call resumes. Exits with 1 if a figure is missed.
`copper` needs LAMMPS.

    python -m scripts.studies.melting [STUDY...] [-o FOLDER]
"""

import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import tomli_w
from scipy import stats

import hmc_cli
from hmc_cli.analysis.free_energy.result import FreeEnergies
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Estimate, Series
from hmc_cli.chain.ladder import survey
from hmc_cli.model.parameters import BOLTZMANN
from hmc_cli.model.unit_systems import ELECTRONVOLT
from scripts.benchmarks import copper as mishin
from scripts.studies import expectations as expect
from scripts.studies.expectations import Figure
from scripts.studies.kept_runs import folder_for

Table = dict[str, Any]
Tables = tuple[Table, Table, Table]  # [system], [ensemble] and [free_energy].

_BOTH = {"phases": ["crystal", "liquid"]}


def _lennard_jones(count: int, density: float, cutoff: float, **keys: str) -> Table:
    return {"density": density, "cutoff": cutoff, "species": {"A": {"count": count}}, **keys}


def _mw(count: int, crystal: str, **keys: object) -> Table:
    return {
        "kind": "stillinger-weber",
        "crystal": crystal,
        "species": {"W": {"model": "mw", "count": count}},
        **keys,
    }


def _found(
    folder: Path, system: Table, ensemble: Table, table: Table, error: float, seed: int = 1, **more: Table
) -> tuple[FreeEnergies, float]:
    """With the minutes of CPU that its runs took."""
    document = {
        "system": system,
        "ensemble": ensemble,
        "momenta": {"persistence": "auto"},
        "trajectory": {"integrator": "auto"},
        "free_energy": table,
        "run": {"seed": seed, "moves": 300_000, "until": {"free_energy": error}},
    }
    folder.mkdir(parents=True, exist_ok=True)
    (spec := folder / "spec.toml").write_text(tomli_w.dumps(document | more))
    if system.get("kind") == "eam":
        mishin.put_potential(folder)
    if not (spent := folder / "minutes").exists():
        began = sum(os.times()[:4])  # The runs of a sweep are children.
        with warnings.catch_warnings(action="ignore"):  # The verdict says it all again.
            hmc_cli.run(spec, folder, jobs=1, threads=1)
        spent.write_text(str((sum(os.times()[:4]) - began) / 60))
    return hmc_cli.free_energy(folder), float(spent.read_text())


def _near(title: str, found: Estimate, expected: float, allowed: float) -> Figure:
    words = f"{title}, {with_error(found.mean, found.error)}"
    return expect.between(words, found.mean, expected - allowed, expected + allowed)


def crystals(folder: Path) -> Iterator[Figure]:
    """Three crystals against Wirnsberger et al. (arXiv:2111.08696), and the first with other springs."""
    fcc: Tables = (
        _lennard_jones(256, 1.28, 2.7, truncation="shifted", crystal="fcc"),
        {"temperature": 2.0},
        {},
    )
    ice = {"temperature": "200 K"}, {"wavelength": "2.3925 A"}
    cases: dict[str, tuple[Tables, float]] = {
        "fcc": (fcc, 3.10798),
        "ice-ic": ((_mw(216, "diamond", box="18.6 A"), *ice), -25.08234),
        "ice-ih": (
            (_mw(216, "hexagonal-diamond", box=["13.15219 A", "22.78025 A", "21.47743 A"]), *ice),
            -25.08975,
        ),
    }
    for name, (tables, expected) in cases.items():
        result, minutes = _found(folder / name, *tables, 0.0005)
        yield expect.one_of(name, result.verdict, "consistent")
        yield _near("  F/N", result.states[0].helmholtz, expected, 0.002)
        yield expect.at_most("  minutes of CPU", minutes, 5)
    for factor in 0.5, 4.0:
        with mock.patch.object(survey, "STIFFENING", factor * survey.STIFFENING):
            found = _found(folder / f"springs-{factor}", *fcc, 0.001)[0].states[0].helmholtz
        yield expect.agrees(f"springs {factor} times as stiff", (found.mean, found.error), (3.10798, 0))


def liquids(folder: Path) -> Iterator[Figure]:
    """G/N less its size effect, against NIST's chemical potential and against Widom's in the same run."""
    result, _ = _found(
        folder / "nist", _lennard_jones(500, 0.70, 3), {"temperature": 1.0, "pressure": 0.02495}, {}, 0.003
    )
    (state,) = result.states
    yield expect.one_of("saturated liquid", result.verdict, "consistent")
    yield expect.agrees("  G/N", (state.gibbs.mean - state.size_effect, state.gibbs.error), (-3.8345, 0))
    for count in 154, 256:
        system, place = _lennard_jones(count, count / 512, 3), folder / f"widom-{count}"
        result, _ = _found(place, system, {"temperature": 1.5}, {}, 0.003, measure={"insertions": 200})
        (state,), excess = (
            result.states,
            hmc_cli.analyze(place).runs[0].observables["excess_chemical_potential"],
        )
        widom = math.log((count + 1) / 512) + excess.mean / 1.5, excess.error / 1.5
        yield expect.one_of(f"{count} atoms at T = 1.5", result.verdict, "consistent")
        yield expect.agrees("  G/N", (state.gibbs.mean - state.size_effect, state.gibbs.error), widom)


def _melts(
    title: str, found: tuple[FreeEnergies, float], expected: float, allowed: float
) -> Iterator[Figure]:
    result, minutes = found
    yield expect.one_of(title, result.verdict, "consistent")
    yield _near("  melts at", result.melting_temperature or Estimate(), expected, allowed)
    for own in (melting.temperature(infinite=False) for melting in result.meltings):
        print(f"    at its own size, {with_error(own.mean, own.error)}")
    yield expect.at_most("  minutes of CPU", minutes, 15)


def _fcc(count: int) -> Table:
    return _lennard_jones(count, 0.97, 2.5, truncation="shifted", crystal="fcc")


def lennard_jones(folder: Path) -> Iterator[Figure]:
    """Against Pedersen's 0.8, from a guess 5 % off each way, and at two sizes."""
    for count, guess in (500, 0.84), (500, 0.76), (256, 0.8):
        found = _found(
            folder / f"lj-{count}-{guess}",
            _fcc(count),
            {"temperature": guess, "pressure": 2.185},
            _BOTH,
            0.003,
        )
        yield from _melts(f"{count} atoms from {guess}", found, 0.8, 0.008)


def mw(folder: Path) -> Iterator[Figure]:
    """Ice Ih against 274.6 K, from a guess 5 % off each way."""
    for guess in 288, 261:
        ensemble = {"temperature": f"{guess} K", "pressure": "1 bar", "barostat": "anisotropic"}
        found = _found(
            folder / f"mw-{guess}",
            _mw(360, "hexagonal-diamond", density="0.98 g/cm^3"),
            ensemble,
            _BOTH,
            0.003,
        )
        yield from _melts(f"from {guess} K", found, 274.6, 3)


def seeds(folder: Path) -> Iterator[Figure]:
    """The errors of short runs of 108 atoms, against the scatter of twelve seeds."""
    system, ensemble = _fcc(108) | {"cutoff": 2.2}, {"temperature": 0.8, "pressure": 2.185}
    results = [_found(folder / f"seed-{seed}", system, ensemble, _BOTH, 0.01, seed)[0] for seed in range(12)]
    sound = [result for result in results if result.verdict == "consistent"]
    yield expect.at_least("consistent", len(sound), 10)
    for title, estimates in (
        ("G of the crystal", [result.states[0].gibbs for result in sound]),
        ("G of the liquid", [result.states[1].gibbs for result in sound]),
        ("the melting point", [result.meltings[0].temperature(infinite=False) for result in sound]),
    ):
        means, errors = np.transpose([(each.mean, each.error) for each in estimates])
        ratio = math.sqrt(
            np.sum(((means - np.average(means, weights=errors**-2)) / errors) ** 2) / (len(sound) - 1)
        )
        low, high = np.sqrt(stats.chi2.ppf([0.00135, 0.99865], len(sound) - 1) / (len(sound) - 1))
        yield expect.between(f"scatter over error, of {title}", ratio, low, high)


def _two_phases(folder: Path) -> Estimate:
    """LAMMPS at a constant enthalpy, with crystal in one half of the box. It settles at the melting point."""
    if not (kept := folder / "two-phases.log").exists():
        atoms = [
            "lattice fcc 3.70",
            "region box block 0 6 0 6 0 20",
            "create_box 1 box",
            "create_atoms 1 box",
        ]
        dynamics = [
            *("timestep 0.005", "velocity all create 2600 1 dist gaussian"),
            *("fix move all npt temp 1320 1320 0.1 iso 0 0 1", "run 1000", "unfix move"),
            *("region half block INF INF INF INF 10 INF", "group half region half"),
            *("fix move half nvt temp 3000 1320 0.1", "run 1500", "unfix move"),
            *("fix move all npt temp 1320 1320 0.1 aniso 0 0 1", "run 1000", "unfix move"),
            *("fix move all nph aniso 0 0 2", "run 6000"),
            *("thermo_style custom pe temp", "thermo 20", "run 12000"),
        ]
        folder.mkdir(parents=True, exist_ok=True)
        kept.write_text(mishin.run_lammps(atoms, dynamics, folder))
    return Series.of(mishin.last_run(kept.read_text())[0][:, 1]).estimate()


def copper(folder: Path) -> Iterator[Figure]:
    """Mishin's copper against calphy's test baselines, and against two phases in LAMMPS."""
    system = mishin.spec(500, 0, 8.6)["system"] | {"crystal": "fcc"}
    for phase, kelvin, expected in ("crystal", 500, -3.6439), ("liquid", 1400, -4.226):
        ensemble = {"temperature": f"{kelvin} K", "pressure": "0 GPa"}
        result, _ = _found(folder / f"copper-{phase}", system, ensemble, {"phases": phase}, 0.004)
        yield expect.one_of(f"{phase} at {kelvin} K", result.verdict, "consistent")
        kt = BOLTZMANN * kelvin / ELECTRONVOLT
        yield _near(
            f"  G/N in eV, with a size effect of {result.states[0].size_effect * kt:.4f}",
            result.states[0].gibbs.scaled(kt),
            expected,
            0.002,
        )
    theirs = _two_phases(folder)
    found = _found(
        folder / "copper-melting", system, {"temperature": "1300 K", "pressure": "0 GPa"}, _BOTH, 0.004
    )
    title = f"against LAMMPS's {with_error(theirs.mean, theirs.error)} K"
    yield from _melts(title, found, theirs.mean, 0.015 * theirs.mean)


def calculator(folder: Path) -> Iterator[Figure]:
    """The melting point of EMT's copper."""
    system: Table = {
        "kind": "ase",
        "calculator": "ase.calculators.emt:EMT",
        "density": "8.5 g/cm^3",
        "crystal": "fcc",
    }
    system, ensemble = (
        system | {"species": {"Cu": {"count": 256}}},
        {"temperature": "1300 K", "pressure": "0 GPa"},
    )
    result, _ = _found(folder / "emt", system, ensemble, _BOTH, 0.005)
    found = result.melting_temperature or Estimate()
    yield expect.one_of(f"melts at {with_error(found.mean, found.error)} K", result.verdict, "consistent")
    calls = sum(run.calculator_calls or 0 for run in hmc_cli.analyze(folder / "emt").runs)
    yield expect.at_most("calls", calls, 5000)


def lost_phases(folder: Path) -> Iterator[Figure]:
    """No seed of these may be consistent."""
    bcc, hot = _fcc(250) | {"crystal": "bcc"}, {"temperature": 1.3, "pressure": 2.185}
    cold = {"temperature": 0.5, "pressure": 2.185}
    cases: dict[str, Tables] = {
        "hot": (_fcc(256), hot, _BOTH),
        "bcc": (bcc, cold, {}),
        "bcc-anisotropic": (bcc, cold | {"barostat": "anisotropic"}, {}),
        "bcc-triclinic": (bcc, cold | {"barostat": "triclinic"}, {}),
        "two-phases": (_lennard_jones(256, 0.55, 2.5), {"temperature": 0.75}, {}),
    }
    for name, tables in cases.items():
        for seed in range(3):
            run = {"seed": seed, "moves": 3000}
            result, _ = _found(folder / f"{name}-{seed}", *tables, 0.0, run=run)
            failed = [key for key, check in result.checks.items() if check.status == "inconclusive"]
            yield expect.one_of(f"{name}, by {', '.join(failed)}", result.verdict, "inconclusive")


def main() -> None:
    parser = expect.parser_for(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=folder_for("melting"))
    usual = crystals, liquids, lennard_jones, mw, seeds, calculator, lost_phases
    studies, options = expect.choose_studies(parser, usual, on_request=(copper,))
    expect.run_studies(studies, options.output.absolute())


if __name__ == "__main__":
    main()
