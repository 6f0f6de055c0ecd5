"""`hmc export`."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.errors import InputError


class Format(StrEnum):
    xyz = "xyz"
    lammps_data = "lammps-data"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A run file.", show_default=False)],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A `.xyz` or `.data` file; `-` prints.", show_default=False),
    ],
    format: Annotated[
        Format | None, typer.Option(case_sensitive=False, help="By default it follows the output's name.")
    ] = None,
    last: Annotated[bool, typer.Option("--last", help="Only the last configuration.")] = False,
    every: Annotated[int, typer.Option(min=1, metavar="N", help="Only every Nth frame.")] = 1,
    unwrapped: Annotated[
        bool, typer.Option("--unwrapped", help="Do not wrap particles into the box.")
    ] = False,
) -> None:
    """Write a run's frames as extended XYZ, or its last configuration as LAMMPS data.

    Lengths are in angstroms for a physical spec, and reduced for a reduced one.
    """
    import h5py

    from hmc_cli.formats import export
    from hmc_cli.storage.reader import open_run

    run = open_run(file)
    if os.path.isfile(output) and h5py.is_hdf5(output):
        raise InputError(f"-o {output} would replace an HDF5 file with text; name a .xyz or .data file")
    kind = format or export.format_of(output)
    if run.info.volume is None:
        raise InputError(
            f"{file} is a run of the harmonic well, which has no atoms or box to export; "
            "read /particles/trajectory/position/value with h5py"
        )
    single = last or kind == Format.lammps_data
    frames = run.configurations(slice(-1, None) if single else slice(None, None, every))
    lines = (line for frame in frames for line in export.WRITERS[kind](frame, unwrapped))
    if str(output) == "-":
        sys.stdout.writelines(lines)
    else:
        export.write_whole(output, lines)
