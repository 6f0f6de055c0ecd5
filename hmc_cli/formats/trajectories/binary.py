"""DCD, XTC and TRR, through MDAnalysis's plain file classes, which need no topology and write no index."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hmc_cli.formats.structures import FileSites
from hmc_cli.formats.structures.cells import cell_of
from hmc_cli.formats.structures.completeness import CutShort
from hmc_cli.parameters import Floats

_XDR_MAGIC = {1995: "XTC", 2023: "XTC", 1993: "TRR"}


def format_of(signature: bytes) -> str | None:
    if b"CORD" in (signature[4:8], signature[8:12]) and b"\0" in signature[:4]:
        return "DCD"
    return _XDR_MAGIC.get(int.from_bytes(signature[:4], "big"))


def frames(path: Path, name: str, skip: int) -> Iterator[tuple[FileSites, float]]:
    try:
        from MDAnalysis.lib.formats.libdcd import DCDFile
        from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
    except ImportError:
        raise ValueError(
            f"reading {name} needs MDAnalysis: `pip install MDAnalysis`, or install hmc with its "
            "`trajectories` extra"
        ) from None
    try:
        file = {"DCD": DCDFile, "XTC": XTCFile, "TRR": TRRFile}[name](str(path))
    except OSError as error:
        raise ValueError(f"a damaged {name} file: {error}") from None
    with file:
        try:
            yield from islice(_dcd(file) if name == "DCD" else _xdr(file, name, path), skip, None)
        except OSError as error:
            raise CutShort(f"it is cut short or damaged ({error})") from None


def _xdr(file: Any, name: str, path: Path) -> Iterator[tuple[FileSites, float]]:
    size = path.stat().st_size
    for frame in file:
        if name == "TRR" and not frame.hasx:  # Velocities and forces may be written more often.
            continue
        cell = frame.box.astype(float) if frame.box.any() else None
        rounding = 1 / frame.prec if name == "XTC" and 0 < frame.prec < math.inf else None
        yield FileSites(name, frame.x.astype(float), cell, "nm", rounding=rounding), file._bytes_tell() / size


def _dcd(file: Any) -> Iterator[tuple[FileSites, float]]:
    has_cell = file.header["is_periodic"]
    for number, frame in enumerate(file, 1):
        cell = _dcd_cell(np.array(frame.unitcell)) if has_cell else None
        sites = FileSites("DCD", frame.xyz.astype(float), cell, "angstrom", unit_is_guess=True)
        yield sites, number / max(len(file), number)


def _dcd_cell(stored: Floats) -> Floats | None:
    """Stored as a, gamma, b, beta, alpha, c. Programs write a right angle as 90, or as its cosine."""
    edges, angles = stored[[0, 2, 5]], stored[[4, 3, 1]]
    if (abs(angles) <= 1).all():
        angles = 90 - np.degrees(np.arcsin(angles))
    return cell_of(np.concatenate([edges, angles])) if edges.any() else None
