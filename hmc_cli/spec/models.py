"""The tables and keys of a run spec."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, PlainValidator, PrivateAttr, SerializeAsAny, ValidationInfo, model_validator

from hmc_cli.model.parameters import Auto, Barostat, Distribution, Integrator, Masses, Rule, is_isokinetic
from hmc_cli.potentials.keys import SystemTable, table_for
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import one_of, positive, whole
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import Table, as_document
from hmc_cli.spec.free_energy import FreeEnergy
from hmc_cli.spec.order import Biases, Measure, Order

Files = Mapping[str, bytes]  # The contents of a potential's files, by the dotted keys that name them.

_USUAL_PERSISTENCE = 0.85  # More only makes a rejected chain retrace its path.
_MOST_MOVES = 10_000_000  # Of a run with targets: about a gigabyte, so one that is stuck fills no disk.


def _read_system(table: object, info: ValidationInfo) -> SystemTable:
    return table_for(table).model_validate(table, context=info.context)


class Ensemble(Table):
    temperature: Annotated[Quantity, positive("temperature")]
    pressure: Annotated[Quantity | None, fields.signed("pressure")] = None
    barostat: Annotated[Barostat | None, one_of(Barostat)] = None


class Momenta(Table):
    distribution: Annotated[Distribution, one_of(Distribution)] = "maxwell-boltzmann"
    temperature: fields.Temperature = None
    rotational_temperature: fields.Temperature = None
    persistence: fields.FractionOrAuto = 0.0
    flip: fields.Flag = True
    masses: Annotated[Masses, one_of(Masses)] = "physical"


class Trajectory(Table):
    integrator: Annotated[Integrator | Auto, one_of(Literal[Integrator, Auto])] = "velocity-verlet"
    time_step: Annotated[Quantity | Auto, positive("time", auto=True)] = "auto"
    steps: Annotated[int | Auto, whole(1, limits.STEPS, auto=True)] = "auto"
    jitter: fields.Fraction = 0.0
    guide_cutoff: Annotated[Quantity | Auto | None, positive("length", auto=True)] = None
    guide_smoothing: Annotated[Quantity | Auto | None, positive("length", auto=True, zero=True)] = None

    @property
    def isokinetic(self) -> bool:
        """As written; `Spec.isokinetic` looks through "auto"."""
        return is_isokinetic(self.integrator)


class Acceptance(Table):
    rule: Annotated[Rule, one_of(Rule)] = "general"
    jacobian: fields.Flag = True


def _read_until(table: object) -> dict[str, Any]:
    """As typed. Which targets there are, and their units, depend on other tables: see `spec/until.py`."""
    if not isinstance(table, dict) or not table:
        raise ValueError("expected a table with at least one target error, such as energy_per_particle")
    return _as_scalars(table)


def _as_scalars(value: Any) -> Any:
    """A list or a date becomes text, which the rules can walk past and then refuse."""
    if isinstance(value, dict):
        return {key: _as_scalars(entry) for key, entry in value.items()}
    return value if isinstance(value, int | float | str) else str(value)


class Run(Table):
    warmup: Annotated[int, whole(0, limits.MOVES)] = 2000
    moves: Annotated[int, whole(1, limits.MOVES)]
    seed: Annotated[int | None, whole(0, limits.SEED)] = None
    until: Annotated[dict[str, Any] | None, PlainValidator(_read_until)] = None

    @model_validator(mode="before")
    @classmethod
    def _limit_moves(cls, table: Any) -> Any:
        return {"moves": _MOST_MOVES} | table if isinstance(table, dict) and "until" in table else table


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
    system: Annotated[SystemTable, PlainValidator(_read_system), SerializeAsAny()]
    ensemble: Ensemble
    momenta: Momenta = Momenta()
    trajectory: Trajectory
    acceptance: Acceptance = Acceptance()
    order: dict[str, Order] = Field(default_factory=dict)
    bias: Biases = Field(default_factory=dict)
    measure: Measure = Measure()
    free_energy: FreeEnergy | None = None
    run: Run
    output: Output = Output()

    _source: Path = PrivateAttr()
    _sweep: Sweep | None = PrivateAttr()
    _files: Files = PrivateAttr(default_factory=dict)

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
    def files(self) -> Files:
        """Empty until `resolve.files.with_files` has read them."""
        return self._files

    @property
    def physical(self) -> bool:
        return bool(self.ensemble.temperature.unit)

    @property
    def start_path(self) -> Path | None:
        """The start file, or None for a lattice or the oscillator."""
        typed = self.system.start_file
        return None if typed is None else self._path_of(typed)

    @property
    def file_paths(self) -> dict[str, Path]:
        """The files of the potential, by the dotted keys that name them."""
        return {key: self._path_of(name) for key, name in self.system.files().items()}

    def _path_of(self, typed: str) -> Path:
        """Of a file that the spec names."""
        path = self._source.parent / os.path.expanduser(typed)
        if os.path.exists(path):
            return path
        # A spec written on Windows separates folders with backslashes.
        return self._source.parent / os.path.expanduser(typed.replace("\\", "/"))

    @property
    def integrator(self) -> Integrator:
        """With "auto" as the fastest that is valid beside the other keys."""
        if self.trajectory.integrator != "auto":
            return self.trajectory.integrator
        if not self.system.periodic:
            return "velocity-verlet" if self.system.declared_sites == 1 else "bcss3"
        plain = self.momenta.distribution == "maxwell-boltzmann" and not self._other_temperatures()
        return "isokinetic-bcss3" if plain and self.acceptance.jacobian else "bcss3"

    @property
    def isokinetic(self) -> bool:
        return is_isokinetic(self.integrator)

    @property
    def persistence(self) -> float:
        """With "auto" as a number. The oscillator forgets itself in one move, and gains nothing from any."""
        if self.momenta.persistence != "auto":
            return self.momenta.persistence
        valid = self.momenta.distribution == "maxwell-boltzmann" and self.momenta.flip
        return (
            _USUAL_PERSISTENCE if valid and self.system.periodic and not self._other_temperatures() else 0.0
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
        if self.momenta.persistence not in (0, "auto"):
            details.append(f"persistence {self.momenta.persistence:g}")
        if self.trajectory.isokinetic:
            details.append("isokinetic")
        if self._lacks_flip():
            details.append("no flip")
        if self._lacks_jacobian():
            details.append("no Jacobian")
        return f"Scheme {self.scheme} ({', '.join(details)})" if details else f"Scheme {self.scheme}"

    @property
    def balance_warning(self) -> str | None:
        """Why this spec breaks detailed balance and what would mend it, or None if it does not."""
        faults = []
        if fault := self._standard_rule_fault():
            faults.append(fault)
        if self._lacks_flip():
            faults.append("persistent momenta must be negated on rejection (set momenta.flip = true)")
        if self._lacks_jacobian():
            faults.append("isokinetic proposals do not preserve volume (set acceptance.jacobian = true)")
        if not faults:
            return None
        return f"detailed balance is broken, so averages will be biased: {'; '.join(faults)}"

    def to_toml(self) -> str:
        """Text that parses to this spec. Defaults are written out, unless a sweep may change them."""
        if self._sweep is None:
            return tomli_w.dumps(as_document(self))
        sweep = self._sweep.values | {"replicas": self._sweep.replicas}
        return tomli_w.dumps(self._sweep.base | {"sweep": sweep})

    @property
    def functions(self) -> dict[str, str]:
        """The keys that name a user's code, each with its "file.py:name"."""
        order = {f"order.{name}.function": each.function for name, each in self.order.items()}
        return self.system.functions | {key: function for key, function in order.items() if function}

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

    def holding(self, files: Files, system: SystemTable) -> Self:
        """A copy with the `system` that has read these files."""
        spec = self.model_copy(update={"system": system})
        spec._files = files
        return spec

    def _other_temperatures(self) -> list[str]:
        named = {"T2": self.momenta.temperature, "Trot": self.momenta.rotational_temperature}
        return [
            f"{name} = {temperature}"
            for name, temperature in named.items()
            if temperature and not temperature.equals(self.ensemble.temperature)
        ]

    def _standard_rule_fault(self) -> str | None:
        law = self.momenta.distribution
        drawn = self._other_temperatures()
        if law != "maxwell-boltzmann":
            drawn.insert(0, f"{law} momenta")
        # Where P depends on K alone and the proposal conserves K, both rules take P(p')/P(p) to be 1.
        conserves = self.isokinetic and not self.system.rotates  # A free top does only nearly.
        immune = conserves and law in ("maxwell-boltzmann", "rescaled")
        if self.acceptance.rule != "standard" or not drawn or immune:
            return None
        remedy = (
            'draw "maxwell-boltzmann" momenta' if law == "rescaled" else 'set acceptance.rule = "general"'
        )
        return (
            f"the standard rule assumes Maxwell-Boltzmann momenta at T1 = {self.ensemble.temperature}, "
            f"but this spec has {' and '.join(drawn)} ({remedy})"
        )

    def _lacks_flip(self) -> bool:
        return self.persistence > 0 and not self.momenta.flip

    def _lacks_jacobian(self) -> bool:
        return self.isokinetic and not self.acceptance.jacobian
