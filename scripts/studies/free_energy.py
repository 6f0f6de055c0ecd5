"""The studies of free energies and measurements in docs/validation.md.

Runs are kept in the output folder, so an interrupted call resumes. Exits with 1 if a figure is missed.
`nucleation`, `committor` and `ice` run only when they are named.

    python -m scripts.studies.free_energy [STUDY...] [-o FOLDER]
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.profile.nucleation import Nucleation
from hmc_cli.analysis.series import Series
from hmc_cli.model.parameters import Floats
from hmc_cli.spec.sweep import expand
from hmc_cli.storage.reader import open_run
from scripts.benchmarks.measuring import execute
from scripts.checks.run_files import CONFIGS
from scripts.studies import expectations as expect
from scripts.studies.expectations import Figure
from scripts.studies.kept_runs import ROOT, folder_for

PAIR_DISTRIBUTION = ROOT.parent / "shared" / "reference" / "order" / "allen_tildesley_lj_rho0.75_T1.csv"
_NEAR_THE_TOP = 6  # Atoms more or fewer than the critical nucleus has.
_SHOTS = 24


def _run(example: str, output: Path, overrides: dict[str, Any]) -> Path:
    hmc_cli.run(hmc_cli.load_spec(CONFIGS / f"{example}.toml", overrides), output)
    return output


def oscillator(_: Path) -> Iterator[Figure]:
    """How often the error bars of windows cover x^2 / 2, out to 20 kT."""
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
    covered, far_end = (sizes < 1).mean(axis=1), np.mean(scores, axis=0)[-1]
    yield expect.at_least("consistent profiles of 40", verdicts.count("consistent"), 38)
    yield expect.one_of("violated profiles", verdicts.count("violated"), 0)
    yield expect.agrees("share within one error", (covered.mean(), covered.std() / 40**0.5), (0.683, 0))
    yield expect.at_least("share within two", (sizes < 2).mean(), 0.9)
    yield expect.agrees(f"mean z at {exact[-1] - exact[0]:.1f} kT", (far_end, 40**-0.5), (0, 0))


def coexistence(output: Path) -> Iterator[Figure]:
    """The pressure at which vapour and liquid weigh the same, against NIST's."""
    path = _run("coexistence", output / "coexistence.h5", {})

    def phases(pressure: float) -> tuple[Floats, Floats]:
        profile = hmc_cli.profile(path, along="density", pressure=pressure)
        weights, dense = np.nan_to_num(np.exp(-profile.free_energy)), profile.centres > 0.3
        totals = np.bincount(dense, weights).astype(float)
        return totals, np.bincount(dense, weights / profile.centres) / totals

    pressure = optimize.brentq(lambda p: np.diff(np.log(phases(p)[0]))[0], 0.07, 0.085, xtol=1e-6)
    profile, volumes = hmc_cli.profile(path, along="density", pressure=pressure), phases(pressure)[1]
    peaks = [
        np.nanargmin(np.where(side, profile.free_energy, np.nan))
        for side in (profile.centres < 0.3, profile.centres > 0.3)
    ]
    error = profile.error[peaks].max() * 1.2 / (256 * np.ptp(volumes))  # dP = kT d(F / kT) / dV.
    yield expect.one_of("verdict", profile.verdict, "consistent")
    yield expect.at_least("barrier in kT", profile.free_energy[peaks[0] : peaks[1]].max(), 1)
    # NIST's runs have another size and ensemble, so these limits are not statistical.
    for title, ours, theirs, share in (
        (f"P = {with_error(pressure, error)}", pressure, 0.07721, 0.015),
        (f"vapour density {1 / volumes[0]:.4f}", 1 / volumes[0], 0.1003, 0.03),
        (f"liquid density {1 / volumes[1]:.4f}", 1 / volumes[1], 0.56329, 0.015),
    ):
        yield expect.between(f"{title}, over NIST's", ours / theirs, 1 - share, 1 + share)


def _walker(example: str, output: Path, number: int) -> tuple[Path, float]:
    """A walker of an example, counting seeds from its own, and its minutes of CPU over all calls."""
    seed = (hmc_cli.load_spec(CONFIGS / f"{example}.toml").run.seed or 0) + number
    path, began = output / f"{example}-{number}.h5", time.process_time()
    spent = path.with_suffix(".seconds")
    try:
        _run(example, path, {"run.seed": seed})
    finally:
        seconds = time.process_time() - began + (float(spent.read_text()) if spent.exists() else 0)
        spent.write_text(str(seconds))
    return path, seconds / 60


def _barrier(*paths: Path) -> tuple[Nucleation, str]:
    """With the profile's verdict."""
    profile = hmc_cli.profile(paths, along=open_run(paths[0]).info.biased)
    assert profile.nucleation is not None
    return profile.nucleation, profile.verdict


def _seeds(example: str, output: Path, count: int, error: float, minutes: float) -> Iterator[Figure]:
    """Each seed gives the barrier by itself, and they agree."""
    paths, barriers = [], []
    for number in range(count):
        path, spent = _walker(example, output, number)
        found, verdict = _barrier(path)
        yield expect.one_of(path.name, verdict, "consistent")
        words = f"{with_error(found.barrier, found.barrier_error)} kT at n = {found.critical_size:.0f}"
        yield expect.at_most(f"the error of {words}", found.barrier_error, error)
        yield expect.at_most("minutes of CPU", spent, minutes)
        paths.append(path)
        barriers.append((found.barrier, found.barrier_error))
    values, errors = np.transpose(barriers)
    squares = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    yield expect.at_most("chi-squared of the seeds", squares, stats.chi2.isf(0.0027, count - 1))
    found, verdict = _barrier(*paths)
    words = f"{with_error(found.barrier, found.barrier_error)} kT at n = {found.critical_size:.0f}"
    yield expect.one_of(f"all together, {words}", verdict, "consistent")


def ice(output: Path) -> Iterator[Figure]:
    """Two seeds, against the barrier of Gispen et al."""
    yield from _seeds("ice-nucleation", output, 2, error=1.0, minutes=120)
    for path in sorted(output.glob("ice-nucleation-*.h5")):
        found, _ = _barrier(path)
        yield expect.between(f"barrier of {path.name}", found.barrier, 22.7 - 2, 22.7 + 2)


def nucleation(output: Path) -> Iterator[Figure]:
    """Five seeds, and the small clusters of an unbiased run."""
    yield from _seeds("nucleation", output, 5, error=0.7, minutes=20)
    first, _ = _barrier(output / "nucleation-0.h5")

    free = {"bias": None, "run.until": None, "run.warmup": 500, "run.moves": 6000}
    run = open_run(_run("nucleation", output / "unbiased.h5", free))
    sizes, counts = run.read("clusters/nucleus").transpose(1, 0, 2)
    for size in (1, 2, 3, 5):
        mean = Series.of(np.sum(counts * (sizes == size), axis=1) / run.info.particles).estimate()
        ours = first.free_energy[size - 1], first.error[size - 1]
        yield expect.agrees(f"G({size})", ours, (-np.log(mean.mean), mean.error / mean.mean))


def committor(output: Path) -> Iterator[Figure]:
    """How often plain MD in LAMMPS freezes from the top of the barrier."""
    from scripts.studies.shooting import shoot

    path, _ = _walker("nucleation", output, 0)
    critical = round(_barrier(path)[0].critical_size)
    walk = {"run.until": None, "run.moves": 20_000, "output.frames_every": 20}
    run = open_run(_run("nucleation", output / "frames.h5", walk))
    sizes = run.read("order/nucleus")
    near = [each for each in run.configurations() if abs(sizes[each.move - 1] - critical) <= _NEAR_THE_TOP]
    chosen = near[:: max(1, len(near) // _SHOTS)][:_SHOTS]
    shots = [shoot(frame, 0.59, 2.185, critical, seed) for seed, frame in enumerate(chosen, 1)]
    yield expect.at_least("shots", len(shots), 20)
    if shots:
        offset = np.median([abs(shot.first_size - critical) for shot in shots])
        yield expect.at_most("median distance from the top, by freud's count", offset, _NEAR_THE_TOP)
        yield expect.between("share that froze", sum(shot.froze for shot in shots) / len(shots), 0.25, 0.75)


def measurements(output: Path) -> Iterator[Figure]:
    """Widom's method and the compressibility, against other people's."""
    for count, expected in ((154, -1.1351), (256, -1.3440)):
        state: dict[str, Any] = {"system.species.A.count": count, "system.density": count / 512}
        state["run.moves"] = 100_000  # For an error near the reference's.
        (result,) = hmc_cli.analyze(_run("widom", output / f"widom-{count}.h5", state)).runs
        mu = result.observables["excess_chemical_potential"]
        yield expect.one_of(f"N = {count}", result.verdict, "consistent")
        yield expect.agrees("beta mu_ex", (mu.mean / 1.5, mu.error / 1.5), (expected, 0.0003))
        yield expect.at_most("its error", mu.error / 1.5, 0.005)

    state = {"system.density": 0.82, "system.cutoff": 3.0, "system.truncation": "tail-corrected"}
    state |= {"system.species.Ar.count": 500, "ensemble.temperature": 0.9, "ensemble.pressure": 0.824}
    path = _run("argon-npt", output / "compressibility.h5", state | {"run.moves": 30_000})
    (result,) = hmc_cli.analyze(path).runs
    kappa = result.observables["compressibility"]
    yield expect.one_of("constant pressure", result.verdict, "consistent")
    yield expect.agrees("compressibility", (kappa.mean, kappa.error), (0.0761, 0.02 * 0.0761))
    yield expect.at_most("its error", kappa.error, 0.003)


def compare_shells(z: Floats) -> Iterator[Figure]:
    """One far-off shell shows in the largest z; a small bias in all, or false errors, in their RMS."""
    yield expect.at_most(f"the largest |z| of {len(z)} shells", abs(z).max(), expect.errors_for(len(z)))
    yield expect.between("the RMS of z", np.sqrt(np.mean(z**2)), 0.6, 1.4)


def pair_distribution(output: Path) -> Iterator[Figure]:
    """g(r) against Allen and Tildesley's."""
    if not PAIR_DISTRIBUTION.exists():
        yield expect.unmeasured("g(r)", f"it needs {PAIR_DISTRIBUTION}")
        return
    state = {"ensemble.pressure": None, "measure.pair_distribution": True, "run.moves": 30_000}
    (result,) = hmc_cli.analyze(_run("argon-npt", output / "pairs.h5", state)).runs
    found = result.pair_distribution
    assert found is not None
    yield expect.one_of("verdict", result.verdict, "consistent")
    r, g, error = np.loadtxt(PAIR_DISTRIBUTION, delimiter=",", skiprows=3).T
    ours, our_error = (
        np.interp(r, found.r, values) * 255 / 256 for values in found.pairs["Ar-Ar"]
    )  # As theirs.
    yield from compare_shells(((ours - g) / np.maximum(np.hypot(error, our_error), 1e-9))[g > 0])


def many_windows(_: Path) -> Iterator[Figure]:
    """The time and the memory of `hmc profile` for 50 windows of a million moves."""
    with tempfile.TemporaryDirectory() as folder:
        centres = {"from": -8, "to": 8, "count": 50}
        _run("umbrella", Path(folder, "runs"), {"sweep.bias.x.centre": centres, "run.moves": 10**6})
        command = [sys.executable, "-m", "hmc_cli", "profile", "runs", "--along", "x", "--strict"]
        finished = execute(command, Path(folder))
    yield expect.at_most("seconds on one core", finished.seconds, 120)
    yield expect.at_most("peak memory in MB", finished.peak_megabytes, 350)


def main() -> None:
    parser = expect.parser_for(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=folder_for("free-energy"))
    usual = oscillator, coexistence, measurements, pair_distribution, many_windows
    studies, options = expect.choose_studies(parser, usual, on_request=(nucleation, committor, ice))
    expect.run_studies(studies, options.output.absolute())


if __name__ == "__main__":
    main()
