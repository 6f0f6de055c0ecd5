"""The tables of a species and of a rigid molecule, which a potential extends with its own keys."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from hmc_cli.schema import fields
from hmc_cli.schema.quantities import Quantity, one
from hmc_cli.schema.table import Table

Keys = dict[str, Any]  # A table as a spec would state it.


class Species(Table):
    if TYPE_CHECKING:  # Each subclass declares these among its own keys, in the order that files have them.
        count: fields.Count
        mass: fields.SiteMass

    @property
    def core_size(self) -> float:
        """In nm, or as it stands in a reduced spec; zero if unknown. It may become the unit of length."""
        return 0.0

    @property
    def energy_scale(self) -> float:
        """In kJ/mol, or as it stands in a reduced spec; zero if unknown. It may become the unit of energy."""
        return 0.0

    @property
    def repels(self) -> bool:
        return True

    @property
    def has_mass(self) -> bool:
        return self.mass is None or self.mass.value > 0

    def defaults(self) -> dict[str, Quantity]:
        """For the keys that a reduced spec may leave out."""
        return {"mass": one("mass")}

    def departures(self, standard: Keys, name: str) -> list[str]:
        """Each `name`.KEY in which this table differs from one with the `standard` keys."""
        theirs = vars(self.model_validate(standard))
        return [
            f"{name}.{key}" for key, value in vars(self).items() if key != "count" and value != theirs[key]
        ]


class Element(Species):
    """For a potential that knows the masses itself."""

    count: fields.Count = None
    mass: fields.Mass = None

    def defaults(self) -> Keys:
        return {}


class SigmaEpsilonSpecies(Species):
    """For a potential that is written with a length sigma and an energy epsilon."""

    count: fields.Count = None
    sigma: fields.Size = None
    epsilon: fields.Energy = None
    mass: fields.SiteMass = None

    @property
    def core_size(self) -> float:
        return self.sigma.value if self.sigma else 0.0

    @property
    def energy_scale(self) -> float:
        return self.epsilon.value if self.epsilon else 0.0

    @property
    def has_size(self) -> bool:
        return self.core_size > 0

    @property
    def repels(self) -> bool:
        return self.epsilon is None or self.epsilon.value > 0

    def defaults(self) -> dict[str, Quantity]:
        """With an epsilon of zero there is no need for a sigma."""
        size = {"sigma": one("length")} if self.repels else {}
        return size | {"epsilon": one("energy")} | super().defaults()


class Site(Table):
    species: fields.Name
    position: fields.Position


class Molecule(Table):
    model: str | None = None  # A potential narrows this to the names of its built-in molecules.
    count: fields.Count = None
    sites: tuple[Site, ...] | None = None


def model_named(table: object, known: Iterable[str]) -> str | None:
    """The built-in model that a table asks for, before it is validated."""
    return fields.member(table.get("model"), known) if isinstance(table, dict) else None
