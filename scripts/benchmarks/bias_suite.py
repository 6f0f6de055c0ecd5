"""The suite for biased moves."""

import json
import statistics

import numpy as np

from .bench import Bench, say
from .lammps_peer import SKINS, Lammps
from .measuring import execute, probe
from .own import sample, spec_starting_from
from .reporting import Section, figure, spread
from .systems import LIQUID

_CENTRE, _WIDTH = 10, 6
_BIAS = {
    "order.nucleus": '{kind = "largest-cluster", cutoff = 1.5, bonds = 9}',
    "bias.nucleus": f"{{centre = {_CENTRE}, width = {_WIDTH}}}",
}


def bias(bench: Bench) -> Section:
    """The paper's move biased on the largest cluster, against the plain one and against LAMMPS with freud."""
    start = bench.start(LIQUID, 500 if bench.quick else 4000)
    folder, spec = start.folder, spec_starting_from(start)
    given = {"skin": SKINS[LIQUID.name], "centre": _CENTRE, "width": _WIDTH}
    np.savez(folder / "bias.npz", positions=start.positions, box=start.box, **given)  # type: ignore[arg-type]

    def ours(settings: dict[str, str]) -> float:
        sampled = sample(spec, folder / "timed.h5", {"run.moves": bench.scaled(300), **settings})
        return sampled.seconds / sampled.moves

    def theirs() -> float:
        moves = bench.scaled(20)
        return (
            json.loads(execute([*probe("time_scripted_bias"), "bias.npz", str(moves)], folder).output)[
                "seconds"
            ]
            / moves
        )

    programs = {"hmc, biased": lambda: ours(_BIAS), "hmc, unbiased": lambda: ours({})}
    if bench.is_installed(Lammps("LAMMPS")):
        programs["LAMMPS and freud, from Python"] = theirs
    say("timing biased moves")
    rounds = np.array([[time() for time in programs.values()] for _ in range(bench.repeats)])
    ratios = {
        name: statistics.median(times / rounds[:, 0]) for name, times in zip(programs, rounds.T, strict=True)
    }
    rows = [
        {"Program": name, "ms a move": spread(1e3 * times), "Time / biased hmc's": figure(ratios[name])}
        for name, times in zip(programs, rounds.T, strict=True)
    ]
    return Section(rows, f"{start.particles:,} atoms of the liquid.", ratios)
