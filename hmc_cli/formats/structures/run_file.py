"""An earlier run's own file, as a start."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmc_cli.formats.structures.records import FileSites
from hmc_cli.model.cell import Cell
from hmc_cli.text import file_error

if TYPE_CHECKING:
    from hmc_cli.storage.layout import Configuration

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read(path: Path) -> FileSites:
    from hmc_cli.storage.reader import open_run

    run = open_run(path)
    if not run.frame_count:
        raise file_error(path, "this run has stored no configuration yet; let it run further")
    last = run.last_configuration()
    if last.box is None:
        raise file_error(path, "a run of the harmonic well cannot start a fluid")
    notes = (f"the configuration after move {last.move:,} is used",)
    return replace(sites_of(last, run.info.unit_length), notes=notes)


def sites_of(frame: "Configuration", sigma: float) -> FileSites:
    if frame.box is None:
        raise ValueError("a run of the harmonic well has no frames of a fluid")
    return FileSites(
        "hmc run",
        frame.positions,
        Cell(frame.box).vectors,
        "nm" if frame.physical else None,
        namings=(np.array(frame.species)[frame.site_species],),
        charges=None if frame.charges is None else frame.charges[frame.site_species],
        molecule_ids=frame.molecule_ids,
        sigma=sigma,
    )
