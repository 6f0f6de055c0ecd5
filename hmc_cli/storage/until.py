"""A run's targets, and its latest errors, in its file."""

from dataclasses import asdict

import h5py

from hmc_cli.model.targets import Finding, Look, Target, Until
from hmc_cli.storage import layout


def write(file: h5py.File, until: Until | None) -> None:
    if until:
        layout.write_fields(file.require_group(layout.UNTIL), asdict(until))
    elif layout.UNTIL in file:
        del file[layout.UNTIL]


def read(file: h5py.File, moves: int) -> Until | None:
    """None for a run without targets, and if the record is damaged: the moves can give it again."""
    try:
        record = layout.read_fields(file[layout.UNTIL])
        targets = {key: Target(**fields) for key, fields in record["targets"].items()}
        looks = [
            Look(
                look["moves"], {key: Finding(**each) for key, each in look["findings"].items()}, look["fixed"]
            )
            for look in record["looks"]
        ]
    except layout.DAMAGE:
        return None
    # A torn copy may have lost the moves of a look.
    return Until(targets, tuple(look for look in looks if look.moves <= moves))
