"""Trajectories, a frame at a time. Faults raise ValueError, and CutShort after the last whole frame."""

from collections.abc import Iterator
from pathlib import Path

from hmc_cli.formats.structures import FileSites, run_file
from hmc_cli.formats.trajectories import binary, h5md, text
from hmc_cli.text import file_error


def read_frames(path: Path, skip: int = 0) -> Iterator[tuple[FileSites, float]]:
    """Each frame after the first `skip`, with the share of the file read so far."""
    if not path.is_file():
        raise file_error(path, "name a file, not a folder or a pipe" if path.exists() else "no such file")
    try:
        with open(path, "rb") as file:
            signature = file.read(16)
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror}") from None
    if signature.startswith(run_file.SIGNATURE):
        return h5md.frames(path, skip)
    if name := binary.format_of(signature):
        return binary.frames(path, name, skip)
    return text.frames(path, skip)
