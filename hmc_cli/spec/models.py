"""The tables and keys of a run spec."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo

from hmc_cli.parameters import Auto, Distribution, Integrator, Rule, Truncation, is_isokinetic
from hmc_cli.spec import fields, limits
from hmc_cli.spec.fields import one_of, positive, whole
from hmc_cli.spec.quantities import Quantity
from hmc_cli.spec.table import Table, as_document


class Species(Table):
    count: fields.Count = None
    sigma: fields.Length = None
    epsilon: fields.Energy = None
    mass: fields.Mass = None


class Pair(Table):
    sigma: fields.Length = None
    epsilon: fields.Energy = None
    cutoff: fields.Length = None


class Site(Table):
    species: fields.Name
    position: fields.Position


class Molecule(Table):
    count: fields.Count = None
    sites: tuple[Site, ...]


class LennardJones(Table):
    kind: Annotated[Literal["lennard-jones"], one_of(fields.SystemKind)] = "lennard-jones"
    density: Annotated[Quantity | None, positive("density")] = None
    box: fields.Edges = None
    cutoff: fields.Length = None
    truncation: Annotated[Truncation, one_of(Truncation)] = "tail-corrected"
    mixing: Annotated[fields.Mixing, one_of(fields.Mixing)] = "lorentz-berthelot"
    start: fields.Start = "lattice"
    start_length_unit: fields.LengthUnit = None
    species: dict[str, Species] = Field(default_factory=dict)
    pairs: dict[str, Pair] = Field(default_factory=dict)
    molecules: dict[str, Molecule] = Field(default_factory=dict)

    def pair_members(self, pair: str) -> tuple[str, str] | None:
        """The two species that a name such as `A-B` joins."""
        for first in self.species:
            if pair.startswith(f"{first}-") and (second := pair[len(first) + 1 :]) in self.species:
                return first, second
        return None

    @property
    def bound_species(self) -> set[str]:
        return {site.species for molecule in self.molecules.values() for site in molecule.sites}


class Harmonic(Table):
    kind: Annotated[Literal["harmonic"], one_of(fields.SystemKind)]
    spring_constant: Annotated[Quantity | None, positive("stiffness")] = None
    mass: fields.Mass = None
    particles: Annotated[int, whole(1, limits.PARTICLES)] = 1
    dimensions: Annotated[int, whole(1, limits.DIMENSIONS)] = 1


def system_model(table: object) -> type[Harmonic | LennardJones]:
    """The model for a `[system]` table. A misspelt kind is judged by the nearest, to spare false alarms."""
    kind = str(table.get("kind", "")) if isinstance(table, dict) else ""
    return Harmonic if kind != "lennard-jones" and fields.did_you_mean(kind, ["harmonic"]) else LennardJones


def _read_system(table: object, info: ValidationInfo) -> Harmonic | LennardJones:
    return system_model(table).model_validate(table, context=info.context)


class Ensemble(Table):
    temperature: Annotated[Quantity, positive("temperature")]
    pressure: Annotated[Quantity | None, positive("pressure")] = None


class Momenta(Table):
    distribution: Annotated[Distribution, one_of(Distribution)] = "maxwell-boltzmann"
    temperature: fields.Temperature = None
    rotational_temperature: fields.Temperature = None
    persistence: fields.Fraction = 0.0
    flip: fields.Flag = True


class Trajectory(Table):
    integrator: Annotated[Integrator, one_of(Integrator)] = "velocity-verlet"
    time_step: Annotated[Quantity | Auto, positive("time", auto=True)] = "auto"
    steps: Annotated[int | Auto, whole(1, limits.STEPS, auto=True)] = "auto"
    jitter: fields.Fraction = 0.0
    guide_cutoff: Annotated[Quantity | Auto | None, positive("length", auto=True)] = None
    guide_smoothing: Annotated[Quantity | Auto | None, positive("length", auto=True, zero=True)] = None

    @property
    def isokinetic(self) -> bool:
        return is_isokinetic(self.integrator)


class Acceptance(Table):
    rule: Annotated[Rule, one_of(Rule)] = "general"
    jacobian: fields.Flag = True


class Run(Table):
    warmup: Annotated[int, whole(0, limits.MOVES)] = 2000
    moves: Annotated[int, whole(1, limits.MOVES)]
    seed: Annotated[int | None, whole(0, limits.SEED)] = None


class Output(Table):
    frames_every: Annotated[int | None, whole(1, limits.MOVES)] = None


@dataclass(frozen=True)
class Sweep:
    """The `[sweep]` table, and the rest of the spec as typed, so that defaults can follow swept keys."""

    values: dict[str, list[Any]]
    replicas: int
    base: dict[str, Any]


class Spec(Table):
    """A validated spec. With a sweep, its tables are those of the first run."""

    label: fields.Label = None
    system: Annotated[LennardJones | Harmonic, PlainValidator(_read_system)]
    ensemble: Ensemble
    momenta: Momenta = Momenta()
    trajectory: Trajectory
    acceptance: Acceptance = Acceptance()
    run: Run
    output: Output = Output()

    _source: Path = PrivateAttr()
    _sweep: Sweep | None = PrivateAttr()

    @property
    def source(self) -> Path:
        return self._source

    @property
    def name(self) -> str:
        return self._source.stem

    @property
    def sweep(self) -> Sweep | None:
        return self._sweep

    @property
    def physical(self) -> bool:
        return bool(self.ensemble.temperature.unit)

    @property
    def start_path(self) -> Path | None:
        """The start file, or None for a lattice or the oscillator."""
        if isinstance(self.system, Harmonic) or self.system.start == "lattice":
            return None
        typed = self.system.start
        path = self._source.parent / os.path.expanduser(typed)
        # A spec written on Windows separates folders with backslashes.
        return (
            path
            if os.path.exists(path)
            else self._source.parent / os.path.expanduser(typed.replace("\\", "/"))
        )

    @property
    def scheme(self) -> Literal["I", "II", "III"]:
        if not self._other_temperatures():
            return "I"
        return "II" if self.acceptance.rule == "general" else "III"

    @property
    def title(self) -> str:
        """The label, or by default the scheme and whatever else bears on detailed balance."""
        if self.label is not None:
            return self.label
        details = self._other_temperatures()
        if (law := self.momenta.distribution) != "maxwell-boltzmann":
            details += [f"{law.replace('laplace', 'Laplace')} momenta", f"{self.acceptance.rule} rule"]
        if self.momenta.persistence:
            details.append(f"persistence {self.momenta.persistence:g}")
        if self.trajectory.isokinetic:
            details.append("isokinetic")
        details += ["no flip"] * self._lacks_flip() + ["no Jacobian"] * self._lacks_jacobian()
        return f"Scheme {self.scheme} ({', '.join(details)})" if details else f"Scheme {self.scheme}"

    @property
    def balance_warning(self) -> str | None:
        """Why this spec breaks detailed balance and what would mend it, or None if it does not."""
        law = self.momenta.distribution
        drawn = [f"{law} momenta"] * (law != "maxwell-boltzmann") + self._other_temperatures()
        # Where P depends on K alone and the proposal conserves K, both rules take P(p')/P(p) to be 1.
        immune = self.trajectory.isokinetic and law in ("maxwell-boltzmann", "rescaled")
        faults = []
        if self.acceptance.rule == "standard" and drawn and not immune:
            mend = (
                'draw "maxwell-boltzmann" momenta' if law == "rescaled" else 'set acceptance.rule = "general"'
            )
            faults.append(
                f"the standard rule assumes Maxwell-Boltzmann momenta at T1 = {self.ensemble.temperature}, "
                f"but this spec has {' and '.join(drawn)} ({mend})"
            )
        if self._lacks_flip():
            faults.append("persistent momenta must be negated on rejection (set momenta.flip = true)")
        if self._lacks_jacobian():
            faults.append("isokinetic proposals do not preserve volume (set acceptance.jacobian = true)")
        return (
            f"detailed balance is broken, so averages will be biased: {'; '.join(faults)}" if faults else None
        )

    def to_toml(self) -> str:
        """Text that parses to this spec. Defaults are written out, unless a sweep may change them."""
        if self._sweep is None:
            return tomli_w.dumps(as_document(self))
        sweep = self._sweep.values | {"replicas": self._sweep.replicas}
        return tomli_w.dumps(self._sweep.base | {"sweep": sweep})

    def with_seed(self, seed: int | None) -> Self:
        spec = self.model_copy(update={"run": self.run.model_copy(update={"seed": seed})})
        if self._sweep is not None:
            run = as_document(self._sweep.base.get("run", {}) | {"seed": seed})
            spec._sweep = replace(self._sweep, base=self._sweep.base | {"run": run})
        return spec

    def placed(self, source: Path, sweep: Sweep | None = None) -> Self:
        """A copy that knows its file and its sweep."""
        spec = self.model_copy()
        spec._source, spec._sweep = source, sweep
        return spec

    def _other_temperatures(self) -> list[str]:
        named = {"T2": self.momenta.temperature, "Trot": self.momenta.rotational_temperature}
        return [
            f"{name} = {temperature}"
            for name, temperature in named.items()
            if temperature and not temperature.equals(self.ensemble.temperature)
        ]

    def _lacks_flip(self) -> bool:
        return self.momenta.persistence > 0 and not self.momenta.flip

    def _lacks_jacobian(self) -> bool:
        return self.trajectory.isokinetic and not self.acceptance.jacobian
