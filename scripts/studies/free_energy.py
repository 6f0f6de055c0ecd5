"""The studies of free energies and measurements in docs/validation.md.

Runs are kept in the output folder, so an interrupted call resumes. Exits with 1 if a figure is missed.

    python -m scripts.studies.free_energy [STUDY...] [-o FOLDER]
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.profile.nucleation import Nucleation
from hmc_cli.analysis.series import Series
from hmc_cli.parameters import Floats
from hmc_cli.spec.sweep import expand
from hmc_cli.storage.reader import open_run
from scripts.benchmarks.measuring import execute
from scripts.checks.run_files import CONFIGS

ROOT = Path(__file__).parents[2]
PAIR_DISTRIBUTION = ROOT.parent / "shared" / "reference" / "order" / "allen_tildesley_lj_rho0.75_T1.csv"


def _run(example: str, output: Path, overrides: dict[str, Any]) -> Path:
    hmc_cli.run(hmc_cli.load_spec(CONFIGS / f"{example}.toml", overrides), output)
    return output


def _compare(title: str, ours: tuple[float, float], theirs: tuple[float, float]) -> bool:
    z = (ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
    print(f"  {title}: {with_error(*ours)} against {with_error(*theirs)}, z = {z:+.1f}")
    return bool(abs(z) <= 3)


def oscillator(_: Path) -> bool:
    """How often the error bars cover x^2 / 2, out to 20 kT."""
    edges = np.linspace(0, 6.6, 23)
    exact = -np.log(-np.diff(special.ndtr(-edges)))
    scores, verdicts = [], []
    for seed in range(40):
        with tempfile.TemporaryDirectory() as folder:
            spec = hmc_cli.load_spec(CONFIGS / "umbrella.toml", {"run.seed": seed})
            files = [hmc_cli.run(run.spec, Path(folder, f"{run.name}.h5")) for run in expand(spec)]
            profile = hmc_cli.profile(files, along="x", bins=22, range=(0, 6.6))  # type: ignore[arg-type]
        lowest = np.argmin(profile.free_energy)
        scores.append(np.delete((profile.free_energy - exact + exact[lowest]) / profile.error, lowest))
        verdicts.append(profile.verdict)
    sizes = np.abs(scores)
    covered = (sizes < 1).mean(axis=1)
    print(f"  up to {exact[-1] - exact[0]:.1f} kT; {verdicts.count('consistent')} of 40 are consistent")
    print(f"  within one error: {with_error(covered.mean(), covered.std() / 40**0.5)}")
    print(
        f"  within two: {(sizes < 2).mean():.3f}; mean z at the far end: {np.mean(scores, axis=0)[-1]:+.2f}"
    )
    return bool(abs(covered.mean() - 0.683) < 3 * covered.std() / 40**0.5)


def coexistence(output: Path) -> bool:
    """The pressure at which vapour and liquid weigh the same, against NIST's."""
    folder = _run("coexistence", output / "coexistence", {})

    def phases(pressure: float) -> tuple[Floats, Floats]:
        profile = hmc_cli.profile(folder, along="density", pressure=pressure)
        weights, dense = np.nan_to_num(np.exp(-profile.free_energy)), profile.centres > 0.3
        totals = np.bincount(dense, weights).astype(float)
        return totals, np.bincount(dense, weights / profile.centres) / totals

    pressure = optimize.brentq(lambda p: np.diff(np.log(phases(p)[0]))[0], 0.07, 0.085, xtol=1e-6)
    profile, volumes = hmc_cli.profile(folder, along="density", pressure=pressure), phases(pressure)[1]
    peaks = [
        np.nanargmin(np.where(side, profile.free_energy, np.nan))
        for side in (profile.centres < 0.3, profile.centres > 0.3)
    ]
    error = profile.error[peaks].max() * 1.2 / (256 * np.ptp(volumes))  # dP = kT d(F / kT) / dV.
    barrier = profile.free_energy[peaks[0] : peaks[1]].max()
    print(f"  {profile.verdict}; densities {np.round(1 / volumes, 4)}; barrier {barrier:.1f} kT")
    print(
        f"  P = {with_error(pressure, error)}, which is {100 * (pressure / 0.07721 - 1):+.2f} % from NIST's"
    )
    return bool(abs(pressure / 0.07721 - 1) < 0.015 and profile.verdict == "consistent")


def _barrier(folder: Path) -> Nucleation:
    profile = hmc_cli.profile(folder, along="nucleus")
    found = profile.nucleation
    assert found is not None
    barrier = with_error(found.barrier, found.barrier_error)
    print(f"  {folder.name}: {barrier} kT at n = {found.critical_size:.0f}, {profile.verdict}")
    return found


def nucleation(output: Path) -> bool:
    """Two sets of windows, and the small clusters of an unbiased run."""
    other = {
        "sweep.bias.nucleus.centre": {"from": 10, "to": 290, "count": 9},
        "bias.nucleus.width": 20,
        "run.seed": 34,
        "run.moves": 3500,
    }
    first = _barrier(_run("nucleation", output / "nucleation", {}))
    second = _barrier(_run("nucleation", output / "nucleation-other", other))
    passed = [
        _compare("barriers", (first.barrier, first.barrier_error), (second.barrier, second.barrier_error))
    ]
    passed += [found.barrier >= 12 and found.barrier_error <= 1 for found in (first, second)]

    free = {
        "sweep": None,
        "bias": None,
        "run.warmup": 500,
    }
    run = open_run(_run("nucleation", output / "unbiased.h5", free | {"run.moves": 6000}))
    sizes, counts = run.read("clusters/nucleus").transpose(1, 0, 2)
    for size in (1, 2, 3, 5):
        mean = Series.of(np.sum(counts * (sizes == size), axis=1) / run.info.particles).estimate()
        ours = first.free_energy[size - 1], first.error[size - 1]
        passed.append(_compare(f"G({size})", ours, (-np.log(mean.mean), mean.error / mean.mean)))
    return all(passed)


def committor(output: Path) -> bool:
    """How often plain MD in LAMMPS freezes from the top of the barrier."""
    from scripts.studies.shooting import freezes

    folder = _run("nucleation", output / "nucleation", {})
    critical, windows = (
        round(_barrier(folder).critical_size),
        hmc_cli.profile(folder, along="nucleus").windows,
    )
    outcomes: list[bool] = []
    for window in sorted(windows, key=lambda window: abs(window.mean["nucleus"] - critical))[:4]:
        at_the_top: dict[str, Any] = {"sweep": None, "bias.nucleus.centre": critical}
        at_the_top |= {"system.start": window.file, "system.density": None, "output.frames_every": 5}
        path = output / f"top-{Path(window.file).name}"
        run = open_run(_run("nucleation", path, at_the_top | {"run.warmup": 300, "run.moves": 500}))
        sizes = run.read("order/nucleus")
        near = [frame for frame in run.configurations() if abs(sizes[frame.move - 1] - critical) <= 6]
        for frame in near[:: max(1, len(near) // 8)][:8]:
            outcomes.append(freezes(frame, 0.59, 2.185, critical, seed=1 + len(outcomes)))
    print(f"  {sum(outcomes)} of {len(outcomes)} froze")
    return 0.25 <= sum(outcomes) / len(outcomes) <= 0.75


def measurements(output: Path) -> bool:
    """Widom's method, the compressibility and g(r), against other people's."""
    passed = []
    for count, expected in ((154, -1.1351), (256, -1.3440)):
        state: dict[str, Any] = {"system.species.A.count": count, "system.density": count / 512}
        (result,) = hmc_cli.analyze(_run("widom", output / f"widom-{count}.h5", state)).runs
        mu = result.observables["excess_chemical_potential"]
        passed.append(
            _compare(f"beta mu_ex, N = {count}", (mu.mean / 1.5, mu.error / 1.5), (expected, 0.0003))
        )

    state = {"system.density": 0.82, "system.cutoff": 3.0, "system.truncation": "tail-corrected"}
    state |= {"system.species.Ar.count": 500, "ensemble.temperature": 0.9, "ensemble.pressure": 0.824}
    path = _run("argon-npt", output / "compressibility.h5", state | {"run.moves": 30_000})
    kappa = hmc_cli.analyze(path).runs[0].observables["compressibility"]
    passed.append(_compare("compressibility", (kappa.mean, kappa.error), (0.0761, 0.02 * 0.0761)))

    if not PAIR_DISTRIBUTION.exists():
        print(f"  g(r) is left out: it needs {PAIR_DISTRIBUTION}")
        return all(passed)
    state = {"ensemble.pressure": None, "measure.pair_distribution": True, "run.moves": 30_000}
    found = hmc_cli.analyze(_run("argon-npt", output / "pairs.h5", state)).runs[0].pair_distribution
    assert found is not None
    r, g, error = np.loadtxt(PAIR_DISTRIBUTION, delimiter=",", skiprows=3).T
    ours, our_error = (
        np.interp(r, found.r, values) * 255 / 256 for values in found.pairs["Ar-Ar"]
    )  # As theirs.
    z = ((ours - g) / np.maximum(np.hypot(error, our_error), 1e-9))[g > 0]
    print(
        f"  g(r): {len(z)} shells; z is {np.sqrt(np.mean(z**2)):.2f} in RMS, and {abs(z).max():.1f} at most"
    )
    return all(passed) and bool(abs(z).max() <= 3)


def many_windows(_: Path) -> bool:
    """The time and the memory of `hmc profile` for 50 windows of a million moves."""
    with tempfile.TemporaryDirectory() as folder:
        centres = {"from": -8, "to": 8, "count": 50}
        _run("umbrella", Path(folder, "runs"), {"sweep.bias.x.centre": centres, "run.moves": 10**6})
        command = [sys.executable, "-m", "hmc_cli", "profile", "runs", "--along", "x", "--strict"]
        finished = execute(command, Path(folder))
    print(f"  {finished.seconds:.0f} s on one core, and {finished.peak_megabytes:.0f} MB")
    return finished.seconds < 120 and finished.peak_megabytes < 1000


STUDIES: dict[str, Callable[[Path], bool]] = {
    study.__name__: study
    for study in (oscillator, coexistence, nucleation, committor, measurements, many_windows)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "output" / "free-energy")
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {min(unknown)!r}")
    missed = []
    for name in options.studies or STUDIES:
        print(f"{name}: {STUDIES[name].__doc__}", flush=True)
        if not STUDIES[name](options.output.absolute()):
            missed.append(name)
    sys.exit(f"MISSED: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
