"""The answers since the last checkpoint. A resumed chain asks the same questions, and finds them here."""

import hashlib
import os
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from hmc_cli.calculators.bridge import Answer
from hmc_cli.model.cell import Cell, Floats


class CallLog:
    def __init__(self, path: Path, coordinates: int, salt: str) -> None:
        """The answers of a calculator with another `salt` are never found."""
        self._path, self._salt = path, salt.encode()
        self._type = np.dtype(
            [
                *(("check", "<u4"), ("question", "V16"), ("energy", "<f8"), ("virial", "<f8")),
                ("forces", "<f4", (coordinates,)),
            ]
        )
        self._waiting: dict[bytes, bytes] = {}  # Records that the chain has yet to ask for.
        with suppress(FileNotFoundError):
            content, size = path.read_bytes(), self._type.itemsize
            for record in (content[start : start + size] for start in range(0, len(content), size)):
                if len(record) == size and record[:4] == _check(record[4:]):  # A crash may tear the end.
                    self._waiting[record[4:20]] = record
        self.prune()

    def question(self, positions: Floats, cell: Cell) -> bytes:
        return hashlib.blake2b(self._salt + positions.tobytes() + cell.box.tobytes(), digest_size=16).digest()

    def __contains__(self, question: bytes) -> bool:
        return question in self._waiting

    def take(self, question: bytes) -> Answer:
        (record,) = np.frombuffer(self._waiting.pop(question), self._type)
        return Answer(float(record["energy"]), float(record["virial"]), record["forces"].astype(float))

    def add(self, question: bytes, answer: Answer, waiting: bool = False) -> None:
        """A `waiting` answer is one that was fetched ahead of its time."""
        body = np.array([(0, question, *answer)], self._type).tobytes()[4:]
        with self._path.open("ab") as file:
            file.write(record := _check(body) + body)
        if waiting:
            self._waiting[question] = record

    def prune(self) -> None:
        """Keep only the answers that have not been used."""
        if not self._waiting:
            self._path.unlink(missing_ok=True)
            return
        draft = self._path.with_suffix(".new")
        draft.write_bytes(b"".join(self._waiting.values()))
        os.replace(draft, self._path)

    def clear(self) -> None:
        self._waiting.clear()
        self.prune()


def _check(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
