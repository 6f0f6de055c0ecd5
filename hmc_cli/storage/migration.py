"""Bring a file of an earlier format version up to date. Only a resume does so, within its first commit."""

import h5py

from hmc_cli.storage import frames, layout


def upgrade(file: h5py.File, frames_every: int | None) -> None:
    """What any resume adds where it is missing, such as columns and checksums, is left to the writer."""
    if file.attrs["format_version"] == 1:
        _count_wrapped_frames(file, frames_every)
    layout.write_attributes(file, {"format_version": layout.FORMAT_VERSION})


def _count_wrapped_frames(file: h5py.File, every: int | None) -> None:
    """A last frame that is off the interval is not among them, since it will give way."""
    lasting = file[layout.PROGRESS].attrs["moves"] // every if every else 0
    file[layout.FRAMES].attrs[frames.WRAPPED] = min(frames.wrapped_count(file), lasting)
