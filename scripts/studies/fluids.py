"""The studies of the checks that only a fluid has."""

import math
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

from hmc_cli import load_spec
from hmc_cli.analysis.notation import with_error
from hmc_cli.chain import chain
from hmc_cli.engine.systems.lattice import lattice_points
from hmc_cli.resolve.runs import resolve
from scripts.checks.run_files import CONFIGS
from scripts.studies.runs import Settings, analysed, count_verdicts

_ARGON = {"system.species.Ar.count": 200}
_MOLECULES = {"system.molecules.OTP.count": 64, "momenta.rotational_temperature": 2.0}
_LIQUIDS: list[tuple[str, Settings]] = [
    ("scheme1", _ARGON),
    ("scheme2", _ARGON),
    ("partial-refresh", _ARGON),
    ("isokinetic", _ARGON),
    ("argon-fast", _ARGON),
    ("scheme1", {**_ARGON, "system.truncation": "shifted", "system.cutoff": "0.6 nm"}),
    ("argon-npt", _ARGON),
    ("argon-npt", {**_ARGON, "system.truncation": "tail-corrected"}),
    ("kob-andersen", {"system.species.A.count": 160, "system.species.B.count": 40}),
    ("hot-rotation", _MOLECULES),
    ("hot-rotation", {**_MOLECULES, "ensemble.pressure": 6.0, "system.cutoff": 2.2}),
]
_GASES: list[tuple[str, Settings]] = [
    ("nist-isotherm", {**_ARGON, "sweep": "", "system.density": 0.003}),
    ("argon-npt", {**_ARGON, "system.density": 0.05, "ensemble.temperature": 2.0, "ensemble.pressure": 0.1}),
]

# Nitrogen with a site between its atoms that has almost no mass and almost no epsilon.
_LIGHT_SITE = {
    "system": """{box = "17.98 A", cutoff = "8 A"}""",
    "system.species.N": """{sigma = "3.31 A", epsilon = "36 K", mass = "14.007 amu"}""",
    "system.species.D": """{sigma = "3.31 A", epsilon = "1e-8 K", mass = "1e-4 amu"}""",
    "system.molecules.n2.count": 100,
    "system.molecules.n2.sites": """[{species = "N", position = ["-0.55 A", 0, 0]}, """
    """{species = "D", position = [0, 0, 0]}, {species = "N", position = ["0.55 A", 0, 0]}]""",
    "ensemble.temperature": "80 K",
    "trajectory.integrator": "velocity-verlet",
    "run.moves": 3000,
}
_GLASS = {
    "system.species.A.count": 800,
    "system.species.B.count": 200,
    "ensemble.temperature": 0.45,
    "run.moves": 5000,
}


def valid_fluids() -> bool:
    """Of 105 valid runs of 5,000 moves, at most 1 % are violated, and 5 % of the liquids inconclusive."""
    verdicts = {}
    with tempfile.TemporaryDirectory() as folder:
        for phase, kinds in (("liquids", _LIQUIDS), ("gases", _GASES), ("crystals", _crystals(Path(folder)))):
            print(f"  {phase}:", end="")
            verdicts[phase] = count_verdicts(
                [
                    analysed(name, {**settings, "run.warmup": 1000, "run.moves": 5000, "run.seed": seed})
                    for seed, (name, settings) in enumerate(kinds * 7)
                ]
            )
    violated = sum(counts["violated"] for counts in verdicts.values())
    return violated <= 1 and verdicts["liquids"]["inconclusive"] <= 0.05 * verdicts["liquids"].total()


def _crystals(folder: Path) -> list[tuple[str, Settings]]:
    edge = (256 / 0.973) ** (1 / 3)
    points = lattice_points(256, np.full(3, edge), np.random.default_rng(0))
    header = f'256\nLattice="{edge} 0 0 0 {edge} 0 0 0 {edge}"'
    np.savetxt(folder / "fcc.xyz", points, "Ar %.8f %.8f %.8f", header=header, comments="")
    crystal = {"system.start": folder / "fcc.xyz", "system.density": "", "ensemble.temperature": 0.8}
    return [("argon-npt", {**crystal, "ensemble.pressure": pressure}) for pressure in ("", 2.0)]


def trapped() -> bool:
    """A glass, and a molecule with a light site, are right or not consistent, for 10 of 10 seeds."""
    met = True
    for name, settings, right, error in (
        ("argon-fast", _LIGHT_SITE, -4.888, 0.003),
        ("kob-andersen", _GLASS, -7.012, 0.001),
    ):
        for seed in range(1, 11):
            result = analysed(name, {**settings, "run.warmup": 2000, "run.seed": seed})
            energy = result.observables["energy_per_particle"]
            print(
                f"  U/N = {with_error(energy.mean, energy.error)} against {right}: {result.verdict}; "
                f"{result.checks['mobility'].figure}. {result.checks['mobility'].remedy}",
                flush=True,
            )
            met &= result.verdict != "consistent" or abs(energy.mean - right) < 3 * math.hypot(
                energy.error, error
            )
    return met


def one_percent() -> bool:
    """Momenta 1 % too hot or too cold fail the thermometer within a minute, for 19 of 20 seeds."""
    caught = 0
    for seed in range(20):
        drawn_at, began = 107.82 * (1.01 if seed % 2 else 0.99), time.process_time()
        settings = {"momenta.temperature": f"{drawn_at} K", "run.warmup": 300, "run.moves": 20_000}
        check = analysed("scheme3", {**settings, "run.seed": seed}).checks["configurational_temperature"]
        seconds = time.process_time() - began
        print(f"  {check.figure}: {check.status} in {seconds:.0f} s", flush=True)
        caught += check.status == "violated" and seconds < 60
    return caught >= 19


def thermometer_bias() -> bool:
    """Over two million valid moves, the configurational temperature is off by under 0.05 %."""
    met = True
    for cutoff, atoms in (2.5, 108), (3.0, 180):
        settings = {
            "system.cutoff": f"{0.3405 * cutoff} nm",
            "system.species.Ar.count": atoms,
            "trajectory.steps": 4,
            "run.moves": 2_000_000,
        }
        # At the usual rate of readings, the error bar would be as large as the bias that is allowed.
        with mock.patch.multiple(chain, _FEWEST_MOVES_A_READING=3, _EVALUATIONS_A_READING=0):
            numbers = analysed("scheme1", settings).checks["configurational_temperature"].numbers
        bias, error = (
            100 * (numbers["mean"] / numbers["expected"] - 1),
            100 * numbers["error"] / numbers["expected"],
        )
        print(f"  cutoff {cutoff}: {with_error(bias, error)} %", flush=True)
        met &= abs(bias) < 0.05
    return met


def cost_of_checks() -> bool:
    """The readings for the checks take at most 5 % of a run's time."""
    met = True
    for name in ("scheme1", "argon-fast", "argon-npt", "orthoterphenyl"):
        run = chain.Chain(resolve(load_spec(CONFIGS / f"{name}.toml", {"run.warmup": 200}), None))
        run.warm_up(200)
        twin, seconds = chain.Chain(run.parameters, 1, run.checkpoint()), np.zeros(2)
        for _ in range(50):  # The two make the same moves, and short turns even out the machine's moods.
            seconds[0] += _seconds(run)
            with mock.patch.object(chain, "_FEWEST_MOVES_A_READING", 10**9):
                seconds[1] += _seconds(twin)
        print(f"  {name}: {seconds[0] / seconds[1] - 1:.1%}", flush=True)
        met &= bool(seconds[0] <= 1.05 * seconds[1])
    return met


def _seconds(run: chain.Chain) -> float:
    began = time.process_time()
    run.sample(20)
    return time.process_time() - began


def rotation() -> bool:
    """Rotation that is 10 % too hot is violated and named; the general rule gives the right energy."""
    short = {"run.warmup": 2000, "run.moves": 10_000}
    runs = {
        "correct": analysed("hot-rotation", {**short, "momenta.rotational_temperature": 2.0}),
        "general": analysed("hot-rotation", {**short, "acceptance.rule": "general"}),
        "standard": analysed("hot-rotation", short),
    }
    energies = {name: result.observables["energy_per_particle"] for name, result in runs.items()}
    for name, energy in energies.items():
        print(f"  {name}: U/N = {with_error(energy.mean, energy.error)}, {runs[name].verdict}")
        print(f"    rotational temperature {runs[name].checks['rotational_temperature'].figure}")
    correct, general, _ = energies.values()
    return (
        [result.verdict for result in runs.values()] == ["consistent", "consistent", "violated"]
        and runs["standard"].checks["rotational_temperature"].status == "violated"
        and "rotation" in runs["standard"].checks["bounded"].remedy
        and abs(general.mean - correct.mean) < 3 * math.hypot(general.error, correct.error)
    )
