"""Suites that compare the time of an integration step. bench.py describes how."""

from collections.abc import Sequence

from .bench import Bench, Comparison, say, timed
from .gromacs_peer import Gromacs
from .lammps_peer import Lammps
from .measuring import Program, Timing, usable_cores
from .openmm_peer import OpenMM
from .own import Hmc
from .reporting import Section, comparison_rows, figure
from .systems import KOB_ANDERSEN, LIQUID, ORTHOTERPHENYL, VAPOUR

LAMMPS_HMC = Lammps("LAMMPS fix hmc", hybrid=True)
LAMMPS_MD = Lammps("LAMMPS, plain MD")
PEERS: tuple[Program, ...] = (LAMMPS_HMC, LAMMPS_MD, Gromacs(), OpenMM())

_MOSTLY_REJECTED = (
    "From N = 32,000 on, the start is periodic copies of a smaller equilibrated liquid. The paper's step is "
    "then nearly always rejected; the whole trajectory is computed all the same."
)


def headline(bench: Bench) -> Section:
    """Only scheme1.toml against LAMMPS's HMC, so that many long rounds are cheap."""
    return _section([bench.compare(LIQUID, 500, [Hmc(), LAMMPS_HMC])], "The first two rows of `liquid`.")


def liquid(bench: Bench) -> Section:
    """The paper's liquid in every program."""
    sizes = (500,) if bench.quick else (500, 4000, 32_000)
    return _section(
        [bench.compare(LIQUID, size, [Hmc(), *PEERS]) for size in sizes],
        "The state point and move of scheme1.toml: rho* = 0.82, T* = 0.9, a cutoff of 3 sigma and ten steps "
        f"of 30 fs. {_MOSTLY_REJECTED}",
    )


def vapour(bench: Bench) -> Section:
    """The vapour at rho* = 0.005 against LAMMPS."""
    comparison = bench.compare(VAPOUR, 4000, [Hmc(), LAMMPS_HMC, LAMMPS_MD])
    return _section([comparison], "rho* = 0.005, and otherwise as the liquid.")


def scaling(bench: Bench) -> Section:
    """Time per particle and peak memory up to a million particles."""
    # Too slow for trial runs, so the lengths are fixed: a few seconds each, and one run of each peer.
    steps = {32_000: 50, 108_000: 20} if bench.quick else {32_000: 600, 256_000: 100, 1_000_000: 80}
    starts = [bench.start(LIQUID, size) for size in steps]
    timings: list[dict[str, list[Timing]]] = [{Hmc().name: []} for _ in starts]
    for _ in range((bench.repeats + 1) // 2):
        for start, runs in zip(starts, timings, strict=True):
            say(f"timing hmc, N = {start.particles:,}")
            runs[Hmc().name].append(timed(Hmc(), start, steps[start.particles]))
    for peer in filter(bench.is_installed, () if bench.quick else PEERS):
        say(f"timing {peer.name}, N = {starts[1].particles:,}")
        timings[1][peer.name] = [timed(peer, starts[1], 20)]

    comparisons = [bench.record(start, runs) for start, runs in zip(starts, timings, strict=True)]
    rows = []
    for comparison in comparisons:
        for row, repeats in zip(comparison_rows(comparison), comparison.timings.values(), strict=True):
            rows.append(row | {"Peak memory, MB": figure(max(run.peak_megabytes for run in repeats))})
    small, *_, large = (each.per_step(Hmc().name) / each.particles for each in comparisons)
    note = (
        f"hmc's time per particle at N = {starts[-1].particles:,} is {large / small:.2f} times that at "
        f"N = {starts[0].particles:,}. Memory is the resident set of the whole process, reading its start "
        f"file included. {_MOSTLY_REJECTED}"
    )
    return Section(rows, note, comparisons)


def threads(bench: Bench) -> Section:
    """Two threads against one at N = 32,000."""
    if len(usable_cores()) < 2:
        return Section([], "Skipped: it needs two cores.", None)
    comparison = bench.compare(LIQUID, 32_000, [Hmc(), two := Hmc("hmc, two threads", threads=2)])
    bench.comparisons.remove(comparison)  # The plot is of one core.
    return _section(
        [comparison], f"Two threads are {1 / comparison.ratio(two.name):.2f} times as fast as one."
    )


def molecules(bench: Bench) -> Section:
    """Rigid orthoterphenyl against LAMMPS."""
    programs: list[Program] = [Hmc(), Lammps("LAMMPS fix rigid/nve, plain MD")]
    return _section(
        [bench.compare(ORTHOTERPHENYL, 256, programs)],
        "Three-site molecules at rho = 0.32655 and T = 1, force-shifted at 2.612 sigma, in steps of "
        f"{ORTHOTERPHENYL.time_step}. N counts molecules.",
    )


def mixture(bench: Bench) -> Section:
    """The Kob-Andersen mixture against LAMMPS."""
    return _section(
        [bench.compare(KOB_ANDERSEN, 4000, [Hmc(), LAMMPS_HMC, LAMMPS_MD])],
        "80:20 at rho = 1.2 and T = 2, each pair shifted at 2.5 of its sigma, in steps of "
        f"{KOB_ANDERSEN.time_step}.",
    )


def _section(comparisons: Sequence[Comparison], note: str) -> Section:
    return Section([row for each in comparisons for row in comparison_rows(each)], note, comparisons)
