"""Trajectories in text, gzipped or not."""

import gzip
import io
import zlib
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hmc_cli.formats.structures import FileSites, dl_poly, gro, lammps_dump, pdb, xyz
from hmc_cli.formats.structures.completeness import CutShort
from hmc_cli.formats.structures.records import Frame
from hmc_cli.text import GZIP_MARK, marked_encoding

_FORMATS = (lammps_dump, gro, xyz, dl_poly, pdb)  # The stricter signs come first.
_HEAD_CHARACTERS = 1 << 16


def frames(path: Path, skip: int) -> Iterator[tuple[FileSites, float]]:
    size = path.stat().st_size
    with open(path, "rb") as file:
        try:
            data = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_MARK) else file
            with io.TextIOWrapper(data, marked_encoding(data.peek(4)), errors="replace") as lines:
                for frame in islice(_parsed(lines), skip, None):
                    with np.errstate(all="ignore"):  # Numbers that are not finite are refused later.
                        sites = frame.sites()
                    yield sites, file.tell() / size
        except EOFError:
            raise CutShort("its compressed data are cut short") from None
        except (OSError, zlib.error) as error:
            raise ValueError(f"cannot be read: {error}") from None


def _parsed(lines: io.TextIOWrapper) -> Iterator[Frame]:
    head = (lines.read(_HEAD_CHARACTERS) + lines.readline(_HEAD_CHARACTERS)).lstrip("\ufeff")
    if not head.strip():
        raise ValueError("the file is empty")
    for module in _FORMATS:
        if module.recognises(head):
            return module.frames(chain(io.StringIO(head), lines))
    raise ValueError(
        "not a trajectory of a known format (LAMMPS dump, XYZ, .gro, PDB, DL_POLY, H5MD, DCD, XTC or TRR); "
        "for a table of moves, leave out --spec"
    )
