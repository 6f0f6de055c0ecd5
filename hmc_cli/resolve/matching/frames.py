"""A trajectory's frames, made to fit a spec. Faults raise ValueError."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmc_cli.formats.structures import FileSites, Structure, read_sites
from hmc_cli.formats.structures.records import Names
from hmc_cli.model.cell import Cell
from hmc_cli.model.geometry import best_orientations, centres_and_arms
from hmc_cli.model.parameters import Floats, Fluid, Integers, Parameters
from hmc_cli.model.setting import Setting, same_lattice, upright
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.resolve.cells import setting_of, typed_vectors
from hmc_cli.resolve.fluid import AGREEMENT, box_problems, needed_width
from hmc_cli.resolve.matching import start
from hmc_cli.resolve.matching.copies import ONCE
from hmc_cli.resolve.matching.grouping import ABSENT
from hmc_cli.resolve.matching.moving_cell import MovingCell
from hmc_cli.resolve.matching.rounding import grid_spacings
from hmc_cli.resolve.matching.sites import fit_shape
from hmc_cli.resolve.matching.species import Hint
from hmc_cli.resolve.runs import resolve
from hmc_cli.schema.units import describe_box
from hmc_cli.spec.models import Spec

_FINE = 2e-4  # Sigmas. Rounding to this heats a liquid by under 0.001 %.
_STEADY_BOX = 1e-5  # Relative.


class Frame(NamedTuple):
    """The sites that have mass, in reduced units and in the order of `Fluid`."""

    sites: Floats
    cell: Cell
    unwrapped: bool
    rounding: Floats | None  # The spacing of the grid that each coordinate was rounded to, if that matters.
    setting: Setting  # From the file's axes, which are those of `rounding`.
    change: Setting | None  # From the vectors of the frames so far, if this one needs others.


class Bodies(NamedTuple):
    centres: Floats
    orientations: Floats
    rmsd: float  # The largest RMS distance of a molecule's sites from the spec's shape, in sigmas.


class _Listing(NamedTuple):
    """The spec's sites, in the order in which some file has them."""

    source: str
    species: Integers
    molecule_ids: Integers | None = None
    types: Names | None = None


class Matching:
    """What the first frame settles for all: the unit of length, and which site is which."""

    def __init__(self, spec: Spec, stated: Parameters, first: FileSites, length_unit: str | None) -> None:
        """`stated` is what the spec resolves to by itself."""
        assert isinstance(spec.system, PeriodicFluid) and isinstance(stated.system, Fluid)
        self._stated, self._first, self._units = stated.system, first, stated.units
        self._isobaric = stated.pressure is not None
        self._sigma = float(stated.system.core_sizes.min())
        unit = length_unit or (spec.system.start_length_unit if first.unit_is_guess else None)
        self._system = spec.system.model_copy(
            update={"density": None, "box": None, "repeat": None, "start_length_unit": unit}
        )
        self._scale, clause = start.length_scale(first, self._system, self._units)
        self.notes = [
            f"read as {first.format}, {clause.replace('system.start_length_unit', '--length-unit')}"
        ]

        self._spec = spec
        vectors = self._vectors(first)
        setting = setting_of(vectors, "its box", self._system, self._units)
        cell = Cell(setting.box)
        turned = replace(
            first,
            positions=setting.turned(first.positions),
            cell=cell.vectors / self._scale,
            cell_is_guess=False,
        )
        named, hints = self._named(turned, spec)
        try:
            structure, guesses = start.fit_to_spec(named, self._scale, self._system, self._units, hints)
        except ValueError as error:
            raise ValueError(_of_frames(error)) from None
        self.notes += guesses
        self._require_density(len(structure.atom_species) + sum(structure.molecule_counts), cell)
        if first.cell is None:
            self.notes.append(f"it has no box, so the spec's is used: {self._in_words(cell)}")
        self.warnings = [*first.warnings, *structure.warnings]

        self._structure = structure
        self.parameters = self._resolved(structure)
        assert isinstance(self.parameters.system, Fluid) and structure.file_order is not None
        self.fluid = self.parameters.system
        self._order = structure.file_order[self.fluid.masses[self.fluid.site_species] > 0]
        self._least_width = cell.widths.min()
        self._moving_cell = MovingCell(vectors, setting, needed_width(self.fluid))
        self._tilted = self.fluid.cell.tilted

    def parameters_at(self, frame: Frame) -> Parameters:
        """With terms that are fitted to this frame and its cell, and not to the first."""
        fluid, first = self.fluid, 0
        positions = np.zeros((fluid.sites, 3))
        positions[fluid.masses[fluid.site_species] > 0] = frame.sites
        for kind in fluid.molecules:  # The fit places their massless sites.
            last = first + kind.count * len(kind.site_species)
            sites = positions[first:last].reshape(kind.count, -1, 3)
            sites[:], first = fit_shape(kind, sites, fluid.masses, frame.cell)[0], last
        return self._resolved(replace(self._structure, positions=positions, box=frame.cell.box))

    def _resolved(self, structure: Structure) -> Parameters:
        # Without the spec's start file, since no copies of that would widen the frames' box.
        system = self._spec.system.model_copy(update={"start": "lattice"})
        return resolve(self._spec.model_copy(update={"system": system}), structure)

    def frame(self, found: FileSites) -> Frame:
        first = self._first
        if len(found.positions) != len(first.positions):
            raise ValueError(f"it has {len(found.positions):,} sites, and the first {len(first.positions):,}")
        if found.namings and first.namings and (found.namings[0] != first.namings[0]).any():
            raise ValueError(
                "its species are in another order than before; write the sites sorted, or with ids"
            )
        vectors = self._vectors(found)
        setting, change = self._moving_cell.follow(vectors)
        self._tilted |= setting.box.ndim == 2
        cell = Cell(Cell(setting.box).vectors if self._tilted else setting.box)
        self._require_usable(cell)
        try:
            positions = start.scaled_positions(found, self._scale)
        except ValueError as error:
            raise ValueError(_of_frames(error)) from None
        if found.images is not None:
            positions += found.images @ vectors
        own = Cell(
            vectors if self._tilted or setting.rebased or setting.rotation is not None else setting.box
        )
        grid = grid_spacings(
            found.positions, own.scaled(1 / self._scale), _FINE * self._sigma / self._scale, found.rounding
        )
        rounding = grid[self._order] * self._scale if grid.any() else None
        unwrapped = bool(found.unwrapped) or found.images is not None
        return Frame(setting.turned(positions[self._order]), cell, unwrapped, rounding, setting, change)

    def gaps(self, found: FileSites) -> Floats:
        """The empty distance across each pair of faces of the frame's own cell."""
        cell = Cell(self._vectors(found))
        return cell.widths * (1 - np.ptp(cell.fractions(found.positions[self._order] * self._scale), axis=0))

    def bodies(self, positions: Floats, cell: Cell) -> Bodies:
        """The ideal molecules that lie closest to a frame's sites, and then its free atoms."""
        centres, orientations, rmsd, first = [], [np.empty((0, 4))], 0.0, 0
        for kind, shape in zip(self.fluid.molecules, self.fluid.shapes, strict=True):
            masses = self.fluid.masses[kind.site_species]
            massive = masses > 0
            last = first + kind.count * massive.sum()
            middles, arms = centres_and_arms(
                positions[first:last].reshape(kind.count, -1, 3), masses[massive], cell
            )
            quaternions, rmsds = best_orientations(shape.offsets[massive], arms)
            centres.append(middles)
            orientations.append(quaternions)
            rmsd, first = max(rmsd, rmsds.max() / self._sigma), last
        return Bodies(np.concatenate([*centres, positions[first:]]), np.concatenate(orientations), rmsd)

    def _named(self, found: FileSites, spec: Spec) -> tuple[FileSites, list[Hint]]:
        """The frame with names, and what its types may be if nothing in it tells."""
        species, count = self._stated.species, len(found.positions)
        has_names = bool(found.namings) and not start.counts_its_sites(found, self._system)
        hints = start.only_species_hint(found) if has_names and len(species) == 1 else []
        if has_names and not np.char.isdecimal(found.namings[0]).all():
            return found, hints
        listings = list(self._listings(spec))
        listing = next((listing for listing in listings if len(listing.species) == count), None)
        if not has_names:
            if listing is None:
                raise ValueError(f"it has {count:,} sites, and the spec {self._stated.sites:,}")
            if len(species) > 1 or self._stated.molecules:
                self.notes.append(f"its sites are taken to be in the order of {listing.source}")
            names, ids = np.array(species)[listing.species], listing.molecule_ids
            self._system = self._system.model_copy(update={"types": {}})  # These names are not the file's.
            return replace(found, namings=(names,), names_may_be_indices=False, molecule_ids=ids), []

        types = sorted(set(found.namings[0].tolist()), key=int)
        if spec.start_path is None and len(types) == len(species):
            hints.append(
                Hint("in the order of the spec's species", {name: n for n, name in enumerate(types)})
            )
        if listing and (paired := _paired(found.namings[0], listing.species)):
            hints.append(Hint(f"by the order of the sites in {listing.source}", paired))
            if found.molecule_ids is None and spec.start_path and not self._system.model_species:
                found = replace(found, molecule_ids=listing.molecule_ids)
        if listings[0].types is not None:
            hints.append(Hint("as in the spec's start file", _paired(listings[0].types, listings[0].species)))
        return found, hints

    def _listings(self, spec: Spec) -> Iterator[_Listing]:
        """The orders that a frame's sites may be in, the likeliest first."""
        species = self._stated.site_species
        if spec.start_path:
            given, structure = read_sites(spec.start_path), start.read_start(spec)
            assert structure and structure.file_order is not None
            if given.quaternions is None:
                places = structure.file_order
                in_file = species[places.argsort()[(places == ABSENT).sum() :]]
                copies = len(in_file) // len(given.positions)
                types = np.tile(given.namings[0], copies) if given.namings else None
                # The file's molecule numbers do not tell the copies apart.
                ids = given.molecule_ids if copies == 1 else None
                yield _Listing("the spec's start file", in_file, ids, types)
        source = "the spec: its molecules, then its free atoms"
        yield _Listing(source, species)
        yield _Listing(source, species[self._stated.masses[species] > 0])

    def _vectors(self, found: FileSites) -> Floats:
        """The frame's own, or else the spec's."""
        try:
            vectors = start.scaled_vectors(found, self._scale)
        except ValueError as error:
            raise ValueError(_of_frames(error)) from None
        if vectors is not None and (self._isobaric or not found.cell_is_guess or self._is_stated(vectors)):
            return vectors
        if self._isobaric:
            raise ValueError("it has no box, which every frame needs when the spec has ensemble.pressure")
        return self._stated_vectors

    def _is_stated(self, vectors: Floats) -> bool:
        return same_lattice(upright(vectors).box, self._stated.cell.box, AGREEMENT)

    @cached_property
    def _stated_vectors(self) -> Floats:
        """As they were given, since frames without a box have not been turned with them."""
        system = self._spec.system
        assert isinstance(system, PeriodicFluid)
        vectors = start.start_vectors(self._spec, self._units)
        if vectors is not None and self._is_stated(whole := (vectors.T * (system.repeat or ONCE)).T):
            return whole
        typed = typed_vectors(system, self._units)
        return self._stated.cell.vectors if typed is None else typed

    def _in_words(self, cell: Cell) -> str:
        return describe_box(cell.box, self._units)

    def _require_density(self, particles: int, cell: Cell) -> None:
        ratio = particles / cell.volume / (self._stated.particles / self._stated.cell.volume)
        if not self._isobaric and abs(ratio - 1) > AGREEMENT:
            raise ValueError(
                f"its box, {self._in_words(cell)}, gives {ratio:.5g} times the spec's density; "
                "correct the spec's density or box (--set), give --length-unit, or add ensemble.pressure"
            )

    def _require_usable(self, cell: Cell) -> None:
        first = self.fluid.cell
        if not self._isobaric and (_STEADY_BOX * first.edges < abs(cell.vectors - first.vectors).T).any():
            raise ValueError(
                f"its box has changed to {self._in_words(cell)}, but the spec is at constant "
                "volume; add ensemble.pressure, or --discard the frames before the box was fixed"
            )
        if cell.widths.min() < self._least_width:
            self._least_width = cell.widths.min()
            for problem in box_problems(self._system, replace(self.fluid, cell=cell), self._units):
                raise ValueError(f"its box is too small for the spec: {problem}")


def _paired(types: Names, species: Integers) -> dict[str, int]:
    """Each type's species, or nothing if some type would be two."""
    pairs = set(zip(types.tolist(), species.tolist(), strict=True))
    return dict(pairs) if len(dict(pairs)) == len(pairs) else {}


def _of_frames(error: ValueError) -> str:
    """What would be said of a start file."""
    return str(error).removeprefix("system.start: ").replace("the start file", "the frame")
