"""Suites that time hmc on its shipped specs: warm-up, the oscillator, start-up and sweeps."""

import json
import math
import statistics
from pathlib import Path
from typing import Any

from hmc_cli.analysis.notation import with_error
from hmc_cli.storage.reader import open_run

from .bench import Bench, say
from .measuring import execute, probe, usable_cores
from .own import CONFIGS, HMC, sample
from .reporting import Section, figure, spread

PAPER, AUTOMATIC = CONFIGS / "scheme1.toml", CONFIGS / "argon-fast.toml"


def warmup(bench: Bench) -> Section:
    """From a lattice to a useful acceptance at N = 32,000, with automatic settings."""
    particles = 4000 if bench.quick else 32_000
    run = _sample_and_analyze(bench, AUTOMATIC, particles, 300, 60, min(2, len(usable_cores())))
    row = _run_row(run) | {"Whole run, s": figure(run["total_seconds"])}
    return Section([row], "300 moves of warm-up, on two threads if there are two cores.", run)


def oscillator(bench: Bench) -> Section:
    """One-step moves of the oscillator against a bare numba loop."""
    folder, moves = bench.folder("oscillator"), bench.scaled(4_000_000)
    rates: dict[str, list[float]] = {"hmc": [], "Bare numba loop": []}
    say("timing the oscillator")
    for _ in range((bench.repeats + 1) // 2):
        ours = sample(CONFIGS / "harmonic.toml", folder / "harmonic.h5", {"run.moves": moves})
        bare = json.loads(execute([*probe("time_bare_oscillator"), str(5 * moves)], folder).output)
        rates["hmc"].append(ours.moves / ours.seconds / 1e6)
        rates["Bare numba loop"].append(bare["moves"] / bare["seconds"] / 1e6)
    rows = [{"Program": name, "Million moves a second": spread(values)} for name, values in rates.items()]
    return Section(
        rows, "harmonic.toml. hmc writes every move to its file; the loop keeps only a sum.", rates
    )


def startup(bench: Bench) -> Section:
    """A first run, which compiles, and later ones."""
    folder = bench.folder("startup")
    command = [*HMC, "run", str(PAPER), "--overwrite", "--set", "run.warmup=0", "--set", "run.moves=1"]
    empty_cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    say("timing start-up")
    first, *later = (execute(command, folder, 1, empty_cache).seconds for _ in range(1 + bench.repeats))
    seconds = {"First run, empty cache": [first], "Later runs": later}
    rows = [{"Run": name, "Seconds": spread(values)} for name, values in seconds.items()]
    return Section(
        rows, "The whole of `hmc run scheme1.toml` for one move and no warm-up, on one core.", seconds
    )


def jobs(bench: Bench) -> Section:
    """A sweep with two jobs against one."""
    if len(usable_cores()) < 2:
        return Section([], "Skipped: it needs two cores.", None)
    folder, moves = bench.folder("jobs"), bench.scaled(15_000)
    command = [*HMC, "run", str(PAPER), "--overwrite", "--threads", "1", "--set", "run.warmup=500"]
    execute([*command, "--set", "run.moves=1"], folder)  # Compiles, if nothing has yet.
    command += ["--set", f"run.moves={moves}", "--set", "sweep.replicas=4"]
    seconds: dict[int, list[float]] = {1: [], 2: []}
    say("timing a sweep")
    for _ in range(max(1, bench.repeats // 3)):
        for count, values in seconds.items():
            values.append(execute([*command, "--jobs", str(count)], folder, cores=2).seconds)
    gain = statistics.median(one / two for one, two in zip(*seconds.values(), strict=True))
    note = (
        f"Two jobs are {gain:.2f} times as fast as one. The whole command, start-up included, for four "
        f"replicas of scheme1.toml with {moves:,} moves each."
    )
    return Section(
        [{"Jobs": str(n), "Seconds": spread(values)} for n, values in seconds.items()], note, seconds
    )


def _sample_and_analyze(
    bench: Bench, spec: Path, particles: int, warmup_moves: int, moves: int, threads: int = 1
) -> dict[str, Any]:
    say(f"running {spec.name}, N = {particles:,}")
    path = bench.folder("samples") / f"{spec.stem}-{particles}.h5"
    overrides = {"system.species.Ar.count": particles, "run.warmup": warmup_moves, "run.moves": moves + 1}
    sampled = sample(spec, path, overrides, threads)
    (result,) = json.loads(execute([*HMC, "analyze", path, "--format", "json"], path.parent).output)["runs"]
    return vars(sampled) | {
        "spec": spec.name,
        "particles": particles,
        "tuned": open_run(path).tuned,
        "acceptance": result["acceptance"],
        "energy": result["observables"]["energy_per_particle"],
        "verdict": result["verdict"],
    }


def _run_row(run: dict[str, Any]) -> dict[str, str]:
    picoseconds, steps = (run["tuned"][name][0] for name in ("time_step", "steps"))
    return {
        "N": f"{run['particles']:,}",
        "Spec": run["spec"],
        "Trajectory": f"{steps:.0f} × {picoseconds * 1000:.1f} fs",
        "Moves": f"{run['moves']:,}",
        "Acceptance": f"{run['acceptance']:.2f}",
        "U/N, kJ/mol": with_error(run["energy"]["mean"], run["energy"]["error"] or math.nan),
        "Verdict": run["verdict"],
    }
