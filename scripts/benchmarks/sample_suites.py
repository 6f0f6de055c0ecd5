"""The suites that count what a user pays for: independent samples and diffusion, for each second of a core.

hmc and its peer take turns, and each of the peer's stretches starts where hmc stands. Warm-up is not timed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.storage.reader import open_run

from . import dynamics
from .bench import Bench, say
from .dynamics import AUTOMATIC, Chain, Stretch, displacement_a_second, energy, samples_a_second
from .gromacs_peer import Gromacs
from .lammps_peer import Lammps
from .own import sample, spec_starting_from
from .reporting import Section, figure
from .systems import COLD_MIXTURE, LIQUID, Configuration

Peer = Callable[[Configuration], Stretch]

_FRAMES = {500: 600, 4000: 120, 32_000: 42}  # Each is worth 25 samples of U or so.


def samples(bench: Bench) -> Section:
    """The headline: samples of U and diffusion a second in the paper's liquid, against GROMACS."""
    rows = []
    for particles in (500,) if bench.quick else _FRAMES:
        frames = bench.scaled(_FRAMES[particles] // bench.repeats)
        peers: dict[str, Peer] = {}
        for femtoseconds in ((10, 30) if particles == 500 else (10,)) * bench.is_installed(Gromacs()):
            peers[f"GROMACS, {femtoseconds} fs"] = partial(
                dynamics.gromacs, femtoseconds=femtoseconds, frames_every=1000, frames=frames
            )
        chain = Chain(bench.start(LIQUID, particles), 2000 if particles < 10_000 else 800, frames_every=60)
        rows += _take_turns(bench, chain, frames, peers)
    note = "NIST's U/N for 500 atoms is -5.7456(8). A count of n samples is good to sqrt(10 / n)."
    return Section(rows, note, rows)


def glass(bench: Bench) -> Section:
    """The same for 1,000 atoms of Kob-Andersen's mixture at T = 0.6, against LAMMPS."""
    frames, peers = bench.scaled(15 // bench.repeats), {}
    if bench.is_installed(Lammps("LAMMPS")):
        peers["LAMMPS, steps of 0.005"] = partial(dynamics.lammps, frames_every=20_000, frames=frames)
    chain = Chain(bench.start(COLD_MIXTURE, 1000), 4000, frames_every=400)
    rows = _take_turns(bench, chain, 5 * frames, dict(peers))
    return Section(rows, "Frames are about 100 time units apart, which is well out of the cage.", rows)


def _take_turns(bench: Bench, chain: Chain, frames: int, peers: dict[str, Peer]) -> list[dict[str, str]]:
    particles = chain.start.particles
    stretches: dict[str, list[Stretch]] = {name: [] for name in ("hmc", *peers)}
    for turn in range(bench.repeats):
        say(f"sampling {chain.start.system.name}, N = {particles:,}")
        stretches["hmc"].append(chain.extend(frames))
        for number, (name, peer) in enumerate(peers.items()):
            folder = bench.folder(f"{chain.start.folder.name}-{turn}-{number}")
            stretches[name].append(peer(chain.last(folder)))

    result, tuned = hmc_cli.analyze(chain.path).runs[0], open_run(chain.path).tuned
    about = f"{tuned['steps'][0]:.0f} steps of {tuned['time_step'][0]:.3f}, {result.acceptance:.0%} accepted"
    rows, ours = [], stretches["hmc"]
    for name, own in stretches.items():
        found = energy(own)
        rows.append(
            {
                "N": f"{particles:,}",
                "Program": f"hmc: {about}, {result.verdict}" if own is ours else name,
                "U/N": with_error(found.mean, found.error),
                "Samples": figure(found.effective_samples),
                "Samples a second": figure(samples_a_second(own)),
                "hmc's multiple": figure(samples_a_second(ours) / samples_a_second(own)),
                "MSD a second": figure(displacement_a_second(own)),
                "hmc's multiple of it": figure(displacement_a_second(ours) / displacement_a_second(own)),
            }
        )
    return rows


def pressure(bench: Bench) -> Section:
    """Samples of the density a second for 500 atoms at constant pressure: automatic against plain moves."""
    start = bench.start(LIQUID, 500)
    common = {"ensemble.pressure": 0.824, "run.warmup": 2400}
    kinds: dict[str, dict[str, Any]]
    kinds = {
        "auto": AUTOMATIC,
        "isokinetic-bcss3": {"trajectory": '{integrator = "isokinetic-bcss3"}'},
    }
    seconds = dict.fromkeys(kinds, 0.0)
    say("sampling at constant pressure")
    for turn in range(bench.repeats):
        for name, settings in kinds.items():
            moves = bench.scaled(45_000 // bench.repeats)
            settings = common | settings | {"run.moves": (turn + 1) * moves}
            timed = sample(spec_starting_from(start), start.folder / f"{name}.h5", settings, resume=turn > 0)
            seconds[name] += timed.seconds / timed.moves * moves
    rows, rates = [], {}
    for name in kinds:
        result = hmc_cli.analyze(start.folder / f"{name}.h5").runs[0]
        density = result.observables["density"]
        rates[name] = density.effective_samples / seconds[name]
        rows.append(
            {
                "Integrator": name,
                "Density": with_error(density.mean, density.error),
                "Verdict": result.verdict,
                "Moves a sample": figure(result.moves / density.effective_samples),
                "Samples a second": figure(rates[name]),
            }
        )
    return Section(rows, "The second takes only uniform steps in ln V.", rates)
