"""Adding a parameter without changing the state-point keys that stored runs have."""

from dataclasses import field
from typing import Any


def added_later(default: Any) -> Any:
    """A field that stored runs may predate. At its default it leaves the key of their state point alone."""
    return field(default=default, metadata={"added_later": True})
