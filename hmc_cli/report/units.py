"""Results in the units that the reader thinks in. Only what tables, CSV and plots show is converted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hmc_cli.analysis.checks.pressure import in_another_unit
from hmc_cli.analysis.observables import Observable
from hmc_cli.analysis.profile.result import Profile, Walker
from hmc_cli.analysis.summary import Result
from hmc_cli.model.unit_systems import EnergyUnit, conversion
from hmc_cli.schema.quantities import NUMBER


def shown_results(results: Sequence[Result], asked: EnergyUnit | None) -> list[Result]:
    """Unless a unit is `asked` for, runs are shown in their own, or in kJ/mol if they have several."""
    own = {result.energy_unit for result in results}
    unit = asked or (own.pop() if len(own) == 1 else "kJ/mol")
    return [_shown_result(result, unit) for result in results]


def _shown_result(result: Result, unit: EnergyUnit) -> Result:
    checks, reference, pairs = dict(result.checks), result.reference, result.pair_distribution
    if "pressure" in checks:
        checks["pressure"] = in_another_unit(checks["pressure"], *conversion("MPa", unit))
    if reference:
        reference = replace(reference, observables=_converted(reference.observables, unit))
    if pairs:
        factor, name = conversion(pairs.unit, unit)
        pairs = replace(pairs, r=pairs.r * factor, unit=name)
    return replace(
        result,
        info=result.info and replace(result.info, energy_unit=unit),
        observables=_converted(result.observables, unit),
        order=_converted(result.order, unit),
        checks=checks,
        reference=reference,
        pair_distribution=pairs,
    )


def _converted(observables: Mapping[str, Observable], unit: EnergyUnit) -> dict[str, Observable]:
    converted = {}
    for key, found in observables.items():
        factor, name = conversion(found.unit, unit)
        converted[key] = replace(found, mean=found.mean * factor, error=found.error * factor, unit=name)
    return converted


def shown_profile(profile: Profile, asked: EnergyUnit | None) -> Profile:
    """Its free energies stay in kT."""
    if profile.energy_unit is None:
        return profile
    factors, units = {}, {}
    for name, unit in profile.order_units.items():
        factors[name], units[name] = conversion(unit, asked or profile.energy_unit)
    windows = [
        replace(
            window,
            mean={name: mean * factors[name] for name, mean in window.mean.items()},
            bias={
                name: {key: value * factors[name] for key, value in bias.items()}
                for name, bias in window.bias.items()
            },
            walker=window.walker and _shown_walker(window.walker, factors),
        )
        for window in profile.windows
    ]
    return replace(
        profile,
        order_units=units,
        units=tuple(units[name] for name in profile.along),
        edges=tuple(edges * factors[name] for name, edges in zip(profile.along, profile.edges, strict=True)),
        windows=windows,
    )


def _shown_walker(walker: Walker, factors: Mapping[str, float]) -> Walker:
    return replace(
        walker,
        ranges={name: [end * factors[name] for end in ends] for name, ends in walker.ranges.items()},
        ends={name: ends * factors[name] for name, ends in walker.ends.items()},
        path={name: values * factors[name] for name, values in walker.path.items()},
    )


def bare_number_notes(
    profile: Profile, asked: EnergyUnit | None, pressure: str | None, *ranges: Sequence[str] | None
) -> Iterator[str]:
    """A bare number is read in the JSON's unit, which a reader of tables in another may not expect."""
    if profile.energy_unit is None:
        return
    typed = list(zip(("--range", "--second-range"), profile.units, ranges, strict=False))
    typed.append(("--pressure", "MPa", [pressure] if pressure else None))
    for option, unit, values in typed:
        shown = conversion(unit, asked or profile.energy_unit)[1]
        if shown != unit and any(re.fullmatch(NUMBER, value.strip()) for value in values or ()):
            yield f'{option} is read in {unit}; for {shown}, give the unit, as in "1 {shown}"'
