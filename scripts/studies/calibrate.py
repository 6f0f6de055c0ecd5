"""Measure how often error bars and verdicts are right, on runs whose truth is known.

python -m scripts.studies.calibrate [STUDY...]

Each study prints its figures and whether they meet its target. Without a name, all of them run.
"""

import math
import statistics
import sys
import warnings
from collections.abc import Callable
from typing import Any

from hmc_cli.analysis.kernel import Oscillator, balance
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.summary import summarize_log
from hmc_cli.parameters import BOLTZMANN
from scripts.studies import fluids
from scripts.studies.runs import Settings, analysed, count_verdicts, moves_of

ARGON = {"run.warmup": 1000, "run.moves": 2000}
SIX_COORDINATES = {"system.particles": 2, "system.dimensions": 3}
VALID_OSCILLATORS: list[Settings] = [
    {},
    {"trajectory.time_step": 0.2},
    {"trajectory.time_step": 1.9},
    {"trajectory.time_step": 0.7, "trajectory.steps": 6, "trajectory.jitter": 0.3},
    {"trajectory.time_step": 1.2, "system.particles": 30},
    {"trajectory.time_step": 2.4, "trajectory.integrator": "bcss2"},
    {"trajectory.time_step": 4.0, "trajectory.integrator": "bcss3", **SIX_COORDINATES},
    {"trajectory.integrator": "isokinetic", **SIX_COORDINATES},
    {"trajectory.integrator": "isokinetic", "momenta.distribution": "rescaled", **SIX_COORDINATES},
    {"momenta.temperature": 2.0},
    {"momenta.temperature": 0.5},
    {"momenta.temperature": 1.5, "system.particles": 30},
    {"momenta.distribution": "laplace"},
    {"momenta.distribution": "uniform"},
    {"momenta.distribution": "uniform", "trajectory.time_step": 0.3, **SIX_COORDINATES},
    {"momenta.persistence": 0.9, "trajectory.time_step": 1.5},
    {"momenta.persistence": 0.99, "trajectory.time_step": 0.3},
]


def coverage() -> bool:
    """One standard error covers the oscillator's exact energy in 68 % of 200 runs."""
    met = True
    for settings in (
        {},
        {"trajectory.time_step": 0.3},
        {"momenta.persistence": 0.9, "trajectory.time_step": 1.5},
    ):
        results = [analysed("harmonic", {**settings, "run.moves": 20_000, "run.seed": n}) for n in range(200)]
        energies = [result.observables["energy_per_particle"] for result in results]
        share = statistics.mean(abs(energy.mean - 0.5) < energy.error for energy in energies)
        print(f"  {share:.1%} with {settings or 'the defaults'}")
        met &= abs(share - 0.683) < 3 * math.sqrt(0.683 * 0.317 / 200)
    return met


def oscillator() -> bool:
    """Ten million sampled moves agree with the exact kernel, whose residual tells valid from invalid."""
    met = True
    for t2, law in (1, "maxwell-boltzmann"), (2, "maxwell-boltzmann"), (1, "laplace"), (1, "uniform"):
        for rule in ("standard", "general"):
            exact = balance(Oscillator(1.0, t2, law, rule))
            settings = {"momenta.temperature": t2, "momenta.distribution": law, "acceptance.rule": rule}
            result = analysed("harmonic", {**settings, "run.moves": 10_000_000})
            energy, expected = result.observables["energy_per_particle"], exact.energy(exact.reachable)
            print(
                f"  {law}, T2 = {t2}, {rule}: sampled {with_error(energy.mean, energy.error)}, "
                f"exact {expected:.4f}, acceptance {result.acceptance:.3f}, "
                f"residual {exact.max_relative_residual:.0e}, {result.verdict}"
            )
            valid = rule == "general" or (t2, law) == (1, "maxwell-boltzmann")
            met &= abs(energy.mean - expected) < 3 * energy.error
            met &= (exact.max_relative_residual < 1e-10) == valid == (result.verdict != "violated")
    for flip in ("true", "false"):
        result = analysed("missing-flip", {"momenta.flip": flip, "run.moves": 10_000_000})
        energy = result.observables["energy_per_particle"]
        figures = f"sampled {with_error(energy.mean, energy.error)}, acceptance {result.acceptance:.3f}"
        print(f"  persistence 0.9, flip = {flip}: {figures}, {result.verdict}")
        met &= (
            (abs(energy.mean - 0.5) < 3 * energy.error) == (flip == "true") == (result.verdict != "violated")
        )
    return met


def valid_oscillators() -> bool:
    """At most 1 % of 500 valid oscillator runs, of mixed kinds and 300 to 100,000 moves, are violated."""
    results = []
    for seed in range(500):
        settings = VALID_OSCILLATORS[seed % len(VALID_OSCILLATORS)]
        moves = (300, 2000, 20_000, 100_000)[seed % 4]
        results.append(analysed("harmonic", {**settings, "run.moves": moves, "run.seed": seed}))
    return count_verdicts(results)["violated"] <= 5


def scheme3() -> bool:
    """Scheme III at 117.82 K is violated after 500 moves for 19 of 20 seeds, and never consistent."""
    results = [analysed("scheme3", {**ARGON, "run.moves": 500, "run.seed": seed}) for seed in range(20)]
    scores = [result.checks["bounded"].numbers["z"] for result in results]
    print(f"  the bounded test has z from {min(scores):.1f} to {max(scores):.1f}")
    verdicts = count_verdicts(results)
    return verdicts["violated"] >= 19 and not verdicts["consistent"]


def broken() -> bool:
    """Every broken example is violated as shipped."""
    met = True
    for name in ("laplace", "uniform", "rescaled", "missing-flip", "missing-jacobian"):
        result = analysed(name, {})
        caught = [name for name, check in result.checks.items() if check.status == "violated"]
        print(f"  {name}: {result.verdict}, by {', '.join(caught)}")
        met &= result.verdict == "violated"
    return met


def ensemble() -> bool:
    """physical_validation finds the right temperature gap between Scheme I runs, and not for Scheme III."""
    import physical_validation as judge

    def simulation(name: str, temperature: float, seed: int) -> Any:
        settings = {
            **ARGON,
            "run.moves": 15_000,
            "run.seed": seed,
            "ensemble.temperature": f"{temperature} K",
        }
        return judge.data.SimulationData(
            units=judge.data.UnitData.units("GROMACS"),  # kJ/mol and K, like ours.
            ensemble=judge.data.EnsembleData("NVT", natoms=500, volume=24.07, temperature=temperature),
            observables=judge.data.ObservableData(
                potential_energy=moves_of(name, settings, "potential_energy")[0]
            ),
        )

    cold, deviations = simulation("scheme1", 107.82, seed=1), []
    for seed, name in enumerate(("scheme1", "scheme3"), 2):
        (deviation,) = judge.ensemble.check(cold, simulation(name, 112.82, seed), verbosity=0)
        print(f"  Scheme I at 107.82 K against {name} at 112.82 K: {deviation:.1f} standard errors")
        deviations.append(deviation)
    return deviations[0] < 3 < deviations[1]


def audit() -> bool:
    """The audit of dH and accept flags alone passes Scheme I. What it makes of Scheme III is shown."""
    verdicts = []
    for name in ("scheme1", "scheme3"):
        delta_h, accepted = moves_of(name, {**ARGON, "run.moves": 10_000}, "delta_h", "accepted")
        result = summarize_log(name, delta_h, accepted.astype(bool), BOLTZMANN * 107.82)
        print(f"  {name}, 10,000 moves: {result.verdict}; {result.checks['bounded'].figure}")
        verdicts.append(result.verdict)
    return verdicts[0] == "consistent"


STUDIES: dict[str, Callable[[], bool]] = {
    study.__name__: study
    for study in (
        coverage,
        oscillator,
        valid_oscillators,
        fluids.valid_fluids,
        fluids.trapped,
        fluids.one_percent,
        fluids.thermometer_bias,
        fluids.cost_of_checks,
        scheme3,
        broken,
        fluids.rotation,
        ensemble,
        audit,
    )
}


def main() -> None:
    names = sys.argv[1:] or list(STUDIES)
    if not set(names) <= STUDIES.keys():
        raise SystemExit(f"{__doc__}\nThe studies are {', '.join(STUDIES)}.")
    warnings.filterwarnings("ignore", ".*detailed balance")
    missed = []
    for name in names:
        print(f"{name}: {STUDIES[name].__doc__}", flush=True)
        met = STUDIES[name]()
        print("  met" if met else "  MISSED", flush=True)
        missed += [] if met else [name]
    if missed:
        raise SystemExit(f"FAILED: {', '.join(missed)}")


if __name__ == "__main__":
    main()
