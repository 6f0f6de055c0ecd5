"""The suites that compare hmc with itself: what a formula or a tilted cell costs, and an earlier commit.

With the same fixed move, two variants make equivalent chains, so their moves a second are in the precise
ratio of their samples a second. With automatic settings each tunes itself, and the samples are counted.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hmc_cli.analysis.notation import with_error
from hmc_cli.model.parameters import Floats

from .bench import Bench, say
from .dynamics import AUTOMATIC
from .own import CONFIGS
from .reporting import Section, figure
from .systems import LIQUID, STEPS_PER_MOVE
from .turns import Turns, Variant, quotient, samples_a_second, speed_ratio, take_turns

_SHAPES = {
    "cube": np.eye(3),
    "mild tilt": np.array([[1, 0, 0], [0.2, 1, 0], [0.1, -0.15, 1]]),
    "dodecahedron": np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, math.sqrt(0.5)]]),  # As GROMACS has it.
}
_FORMULA = {
    "system.kind": "pair",
    "system.formula": "4 * epsilon * ((sigma / r)^12 - (sigma / r)^6)",
    "system.pairs.Ar-Ar.parameters": "{epsilon = 1.0, sigma = 1.0}",
}
_WATER = 512
_WATER_VOLUME = 0.029975  # Of a molecule at 0.998 g/cm^3, in nm^3.
_NOTE = (
    "A fixed move is the same for each variant, and its forces reach the full cutoff. The error of an "
    "automatic row is that of counting the samples, without the luck of the tuning. No file is written."
)


def formula(bench: Bench) -> Section:
    """The paper's liquid with Lennard-Jones typed as a formula, over the built-in potential."""
    rows = []
    for atoms in (500,) if bench.quick else (500, 4000):
        built_in = Variant("built-in", _liquid(bench, atoms), {})
        variants = [built_in, replace(built_in, name="formula", overrides=_FORMULA)]
        rows += _fixed(bench, f"{atoms:,} atoms", variants)
        rows += _automatic(bench, f"{atoms:,} atoms", variants, seconds=8 if atoms == 500 else 16)
    return Section(rows, _NOTE, rows)


def tilted(bench: Bench) -> Section:
    """Tilted cells over a cube of the same volume, and the cube over that of --baseline."""
    rows = []
    for atoms in (500,) if bench.quick else (500, 4000):
        variants = _cells(Variant("", _liquid(bench, atoms), {}), atoms / LIQUID.density, "")
        rows += _fixed(bench, f"{atoms:,} atoms", variants, bench.baseline)
        if atoms == 500:
            rows += _automatic(bench, f"{atoms:,} atoms", variants, seconds=8)
    settings = {"ensemble.pressure": "", "momenta": "", "run.warmup": 20 if bench.quick else 200}
    settings |= {"trajectory": '{time_step = "2 fs", steps = 20}', "system.molecules.water.count": _WATER}
    variants = _cells(Variant("", CONFIGS / "spce.toml", settings), _WATER * _WATER_VOLUME, " nm")
    rows += _fixed(bench, f"{_WATER} SPC/E molecules", variants, bench.baseline)
    return Section(rows, _NOTE, rows)


def cold_mw(bench: Bench) -> Section:
    """Supercooled mW water at constant pressure, over that of --baseline."""
    if not bench.baseline:
        return Section([], "Skipped, since it needs --baseline.", [])
    ours = Variant("mW", CONFIGS / "mw.toml", {"ensemble.temperature": "215.1 K"})
    atoms = 512 if bench.quick else 2000
    fixed = {"trajectory": '{time_step = "5 fs", steps = 15}', "momenta": "", "run.warmup": 200}
    overrides = {**ours.overrides, **fixed, "system.species.W.count": atoms}
    rows = _fixed(bench, f"{atoms:,} atoms", [replace(ours, overrides=overrides)], bench.baseline)
    both = [replace(ours, name="baseline", checkout=bench.baseline), ours]
    rows += _automatic(bench, "512 atoms", both, seconds=30)
    return Section(rows, _NOTE, rows)


def _liquid(bench: Bench, atoms: int) -> Path:
    """The fixed step is shorter than the paper's, which a box of 4,000 atoms would mostly reject."""
    spec = {
        "system": {
            "density": LIQUID.density,
            "cutoff": LIQUID.pairs[0, 0].cutoff,
            "truncation": LIQUID.truncation,
            "species": {"Ar": {"count": atoms}},
        },
        "ensemble": {"temperature": LIQUID.temperature},
        "trajectory": {"time_step": LIQUID.time_step / 2, "steps": STEPS_PER_MOVE},
        "run": {"warmup": 300, "moves": 1, "seed": 1},
    }
    path = bench.folder("variants") / f"liquid-{atoms}.toml"
    path.write_text(tomli_w.dumps(spec))
    return path


def _cells(system: Variant, volume: float, unit: str) -> list[Variant]:
    def typed(lengths: Floats) -> list[Any]:
        return [f"{length!r}{unit}" if unit else length for length in lengths.tolist()]

    variants = []
    for name, shape in _SHAPES.items():
        vectors = shape * (volume / np.linalg.det(shape)) ** (1 / 3)
        box = typed(vectors.diagonal()) if name == "cube" else [typed(vector) for vector in vectors]
        overrides = {**system.overrides, "system.density": "", "system.box": box}
        variants.append(replace(system, name=name, overrides=overrides))
    return variants


def _fixed(
    bench: Bench, system: str, variants: Sequence[Variant], baseline: Path | None = None
) -> list[dict[str, str]]:
    say(f"timing {system}")
    first = variants[0]
    pairs = [(variant.name, first.name) for variant in variants[1:]]
    if baseline:
        variants = [*variants, replace(first, name="baseline", checkout=baseline)]
        pairs.append((first.name, "baseline"))
    turns = take_turns(variants, 4 * bench.repeats, bench.seconds / 5, bench.folder("variants"))
    return [
        _row(system, "fixed", names, turns, speed_ratio(*(turns[name] for name in names))) for names in pairs
    ]


def _automatic(
    bench: Bench, system: str, variants: Sequence[Variant], seconds: float
) -> list[dict[str, str]]:
    say(f"sampling {system}")
    settings = AUTOMATIC | {"run.warmup": 200 if bench.quick else 2000}
    variants = [replace(variant, overrides={**variant.overrides, **settings}) for variant in variants]
    rounds = 4 * bench.repeats
    turns = take_turns(variants, rounds, bench.seconds * seconds / rounds, bench.folder("variants"))
    rates = {
        name: samples_a_second(each.energy.effective_samples, sum(each.seconds))
        for name, each in turns.items()
    }
    first, *others = rates
    return [
        _row(system, "auto", (name, first), turns, quotient(rates[name], rates[first])) for name in others
    ]


def _row(
    system: str, move: str, names: tuple[str, str], turns: dict[str, Turns], ratio: tuple[float, float]
) -> dict[str, str]:
    both = [turns[name] for name in names]
    return {
        "System": system,
        "Move": move,
        "Variants": " / ".join(names),
        "ms a move": " / ".join(figure(1e3 * sum(each.seconds) / sum(each.moves)) for each in both),
        "Reduced U": " / ".join(with_error(each.energy.mean, each.energy.error) for each in both),
        "Ratio of speeds": with_error(*ratio),
    }
