"""An earlier run's own file, as a start."""

from pathlib import Path

import numpy as np

from hmc_cli.formats.structures.records import FileSites
from hmc_cli.text import file_error

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read(path: Path) -> FileSites:
    from hmc_cli.storage.reader import open_run

    run = open_run(path)
    if not run.frame_count:
        raise file_error(path, "this run has stored no configuration yet; let it run further")
    last = run.last_configuration()
    if last.box is None:
        raise file_error(path, "a run of the harmonic well cannot start a fluid")
    return FileSites(
        "hmc run",
        last.positions,
        np.diag(last.box),
        "nm" if last.physical else None,
        namings=(np.array(last.species)[last.site_species],),
        charges=None if last.charges is None else last.charges[last.site_species],
        molecule_ids=last.molecule_ids,
        sigma=run.info.unit_length,
        notes=(f"the configuration after move {last.move:,} is used",),
    )
