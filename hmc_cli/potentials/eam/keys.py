"""The keys of `system.kind = "eam"`. The file gives the elements, their masses and the cutoff."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar, Self

from pydantic import Field, PrivateAttr

from hmc_cli.model.parameters import Units
from hmc_cli.model.unit_systems import ELECTRONVOLT, EnergyUnit
from hmc_cli.potentials.eam.dynamo import EamFile, read_eam
from hmc_cli.potentials.eam.effective import Walls, walls_of
from hmc_cli.potentials.eam.tables import Tables
from hmc_cli.potentials.eam.term import EmbeddedAtom
from hmc_cli.potentials.keys import Atoms, Scales
from hmc_cli.potentials.species import Element
from hmc_cli.schema import fields, limits

_KEY = "system.file"
_ANGSTROM = 0.1  # In nm.


class System(Atoms):
    file: fields.Name
    species: dict[str, Element] = Field(default_factory=dict)

    needs_units: ClassVar[bool] = True
    energy_unit: ClassVar[EnergyUnit] = "eV"
    synonyms: ClassVar[dict[str, str]] = dict.fromkeys(("potential", "table", "setfl", "funcfl"), "file")

    _content: bytes = PrivateAttr(b"")

    def files(self) -> dict[str, str]:
        return {_KEY: self.file}

    def with_files(self, contents: Mapping[str, bytes]) -> Self:
        try:
            found = _read(contents[_KEY])
        except ValueError as error:
            raise ValueError(f"{_KEY}: {self.file}: {error}") from None
        species = {}
        for name, table in (self.species | self._unlisted(found)).items():
            if (element := _element(name, found)) is None:
                raise ValueError(
                    f"system.species.{name}: {self.file} has no such element; name the species after its "
                    f"elements, which are {', '.join(found.elements)}, or use another file"
                )
            mass = Element.model_validate({"mass": f"{found.masses[element]!r} g/mol"}).mass
            species[name] = table.filled(mass=mass)
        if len(species) > limits.SPECIES:
            raise ValueError(f"system.species: list those that you use, which may be up to {limits.SPECIES}")
        types = {key: fields.member(name, species) or name for key, name in self.types.items()}
        system = self.model_copy(update={"species": species, "types": self.types | types})
        system._content = contents[_KEY]
        return system

    def _unlisted(self, found: EamFile) -> dict[str, Element]:
        """The elements that a start file may hold beside the spec's species, if those only change masses."""
        if not self.species and not self.start_file:
            raise ValueError(
                f"system.species: missing; add a table such as [system.species.{found.elements[0]}] with a "
                "count, or give system.start"
            )
        listed = {_element(name, found): table for name, table in self.species.items()}
        for element, table in listed.items():
            if element is None or table.count or not table.mass or table.mass.value == found.masses[element]:
                return {}
        return {name: Element() for n, name in enumerate(found.elements) if n not in listed}

    def _model(self) -> tuple[Tables, Walls, str]:
        found = _read(self._content)
        return _model(self._content, tuple(_element(name, found) for name in self.species))

    def scales(self, kt: float) -> Scales:
        """Those of the first species."""
        (_, walls, _), mass = self._model(), next(iter(self.species.values())).mass
        assert mass
        size, energy = float(walls.core_size[0, 0]), float(walls.energy_scale[0, 0])
        return Scales(size * _ANGSTROM, energy * ELECTRONVOLT, mass.value)

    def terms(self, units: Units) -> tuple[EmbeddedAtom]:
        (tables, walls, digest), found = self._model(), _read(self._content)
        factors = _ANGSTROM / units.length, ELECTRONVOLT / units.energy
        tables, source = (
            tables.scaled(*factors),
            f"{self.file}: {found.format}, of {', '.join(found.elements)}",
        )
        term = EmbeddedAtom(
            tables=tables, walls=walls.scaled(*factors), cutoff=tables.cutoff, source=source, digest=digest
        )
        return (term,)


@lru_cache(maxsize=4)
def _read(content: bytes) -> EamFile:
    return read_eam(content.decode())


@lru_cache(maxsize=4)
def _model(content: bytes, elements: tuple[int, ...]) -> tuple[Tables, Walls, str]:
    """In eV and angstroms, with a digest that comments and layout do not change."""
    tables = _read(content).tables.among(elements)
    digest = hashlib.sha256(repr(tables.cutoff).encode())
    for row in (tables.embeddings, *tables.densities, *tables.pairs):
        for curve in row:
            digest.update(repr(curve.step).encode() + curve.values.tobytes())
    return tables, walls_of(tables), digest.hexdigest()


def _element(name: str, found: EamFile) -> int | None:
    """Letter case counts only where it has to."""
    for spelling in (str, str.lower):
        if spelling(name) in (names := list(map(spelling, found.elements))):
            return names.index(spelling(name))
    return None
