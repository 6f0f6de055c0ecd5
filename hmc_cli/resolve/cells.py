"""The cell that a spec gives: its vectors, their setting, and the copies that would make it wide enough."""

import math
from itertools import product

import numpy as np

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Floats, Units
from hmc_cli.model.setting import Setting, standard_setting
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.schema.units import describe_box, reduced

_ROOMY = 2.2  # Cutoffs. A cell of this width can shrink a little under a barostat.
_MOST_TRIALS = 1000  # Of a search for the least repeat.


def typed_vectors(system: PeriodicFluid, units: Units) -> Floats | None:
    """Those of `system.box`, as rows."""
    if system.box is None:
        return None
    lengths = np.array(system.box, object)
    values = np.reshape([reduced(length, units) for length in lengths.flat], lengths.shape)
    return Cell(values).vectors


def setting_of(vectors: Floats, whose: str, system: PeriodicFluid, units: Units) -> Setting:
    """The one in which this system is run. `whose` begins the message of a ValueError."""
    try:
        setting = standard_setting(vectors)
    except ValueError as error:
        raise ValueError(f"{whose} {error}") from None
    if setting.box.ndim == 1:
        return setting
    return standard_setting(vectors, _ROOMY * longest_cutoff(system, units))


def longest_cutoff(system: PeriodicFluid, units: Units) -> float:
    return max((float(np.max(term.cutoff)) for term in system.terms(units)), default=0.0)


def typed_setting(system: PeriodicFluid, units: Units) -> Setting | None:
    vectors = typed_vectors(system, units)
    return None if vectors is None else setting_of(vectors, "system.box: it", system, units)


def setting_notes(setting: Setting, units: Units) -> list[str]:
    notes = []
    if setting.rebased:
        notes.append(
            "its cell is replaced by a less skewed one of the same lattice, "
            f"{describe_box(setting.box, units)}"
        )
    if setting.rotation is not None:
        notes.append("its cell is turned, with all that it holds, to put the first vector along x")
    return notes


def least_repeat(vectors: Floats, width: float, given: tuple[int, ...]) -> tuple[int, ...]:
    """The fewest copies of a cell that are `width` wide, with at least the `given` along each vector."""

    def enough_for(sizes: Floats) -> list[int]:
        return [max(least, math.ceil(width / size - 1e-12)) for least, size in zip(given, sizes, strict=True)]

    # Copies of a skewed cell may have a wider setting, so that fewer do than its own widths suggest.
    cell = Cell(vectors)
    fewest, most = enough_for(cell.edges), enough_for(cell.widths)
    choices = [range(low, min(high, low + 40) + 1) for low, high in zip(fewest, most, strict=True)]
    cells = width**3 / abs(np.linalg.det(vectors)) * (1 - 1e-9)
    trials = [repeat for repeat in product(*choices) if cells <= math.prod(repeat) < math.prod(most)]
    for repeat in sorted(trials, key=lambda repeat: (math.prod(repeat), max(repeat)))[:_MOST_TRIALS]:
        if Cell(standard_setting(cell.scaled(np.array(repeat)).box, width).box).widths.min() >= width:
            return repeat
    return tuple(most)
