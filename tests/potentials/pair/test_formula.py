"""Formulas mean what they say, have the dimension of an energy, and are refused clearly otherwise."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmc_cli.errors import InputError
from hmc_cli.potentials.pair.dimensions import read_parameter
from hmc_cli.potentials.pair.formula import evaluate, parse, written
from hmc_cli.resolve.doubts import doubts
from hmc_cli.resolve.runs import resolve
from hmc_cli.running.identity import state_point
from hmc_cli.spec.compare import differences
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.sweep import expand
from tests.potentials.pair.specs import COPPER, LENNARD_JONES, MORSE, PHYSICAL, spec_of

EV = 96.48533212331
TWO = {"A": {"count": 100}, "B": {"count": 100}}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-r^2", -4),
        ("r^3^2", 512),
        ("3*r^2 + 1", 13),
        ("r^-2 * 4", 1),
        ("r**2/2/2", 1),
        ("8 − r² × r⁻¹", 6),
        ("1.5d1 + 007 + .5\n + 1.", 23.5),
        ("EXP(0) + Ln(1) + pow(r, 3) + max(1, r, -3) + min(r, 1)", 12),
        ("step(r - 2) + step(1 - r) * sqrt(1 - r)", 1),
        ("erf(r) + erfc(r) + abs(-r)", 3),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), np.array(2.0)) == pytest.approx(value)


trees = st.recursive(
    st.sampled_from(["r", 0.5, 2.0, 3.0]),
    lambda part: (
        st.tuples(st.sampled_from("+-*/^"), part, part) | st.tuples(st.sampled_from(["exp", "abs"]), part)
    ),
)


@given(trees)
def test_what_is_written_is_read(tree):
    assert parse(written(tree)) == tree


@settings(max_examples=150)
@given(
    st.text(max_size=12)
    | st.lists(st.sampled_from([*"r()+-*/^,.19e ", "exp(", "max(", "lambda"])).map("".join)
)
def test_any_text_runs_or_is_refused(text):
    try:
        run = resolve(spec_of(formula=text, truncation="shifted", parameters={"lambda": 2}), None)
    except InputError as error:
        assert "system." in str(error)
    else:
        assert 0 < run.system.safe_time_step(1.0) < math.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "is not arithmetic"),
        ("r.real", "is not arithmetic"),
        ("[r][0]", "is not arithmetic"),
        ("r if r else 1", "not complete arithmetic"),
        ("r < 1", "is not arithmetic"),
        ("U = 1/r", "right-hand side"),
        ("r, r", "other than arithmetic"),
        ("exp(*r)", "other than arithmetic"),
        ("4 eps / r", 'needs a * before "eps"'),
        ("expp(r)", 'did you mean "exp"'),
        ("exp(r, r)", "takes one value"),
        ("(1 + r", "1 opening and 0 closing"),
        ("r + " * 600 + "r", "limit of 2,000 characters"),
        ("(" * 300 + "r" + ")" * 300, "nested deeper"),
        ("-" * 1900 + "r", "nested deeper"),
        ("9^9^9 / r", "is not finite"),
        ("1e999 / r", "is not finite"),
        ("9" * 400 + " / r", "is not finite"),
        ("sqrt(-1) / r", "is not finite"),
        ("1 / (r - r)", "not finite at the cutoff"),
        ("exp(1000 * r)", "not finite at the cutoff"),
        ("sqrt(r - 1)", "not finite at r = "),
        ("log(r - 1)", "not finite at r = "),
        ("r^-12 + 1 / (r - 1.51234)", "not finite at r = 1.51234"),
        ("r^-12 + (r - 1.51234)^-2", "not finite at r = 1.51234"),
        ("r^-12 + log(abs(r - 1.51234))", "not finite at r = 1.51234"),
        ("-1 / r^6", "falls without bound"),
        ("-1 / r", "falls without bound"),
        ("r^-12 + sin(1e7 * r)", "varies too fast"),
        ("3", "does not depend on r"),
    ],
    ids=lambda text: text[:30],
)
def test_faulty_formulas(resolved_pair, refusal, text, message):
    words = refusal(resolved_pair, formula=text, truncation="shifted")
    assert message in words and "system.formula" in words


@pytest.mark.parametrize(
    ("typed", "value", "powers"),
    [
        ("0.5 eV", 0.5 * EV, (1, 0)),
        ("1.5 1/A", 15, (0, -1)),
        ("1.5/Å", 15, (0, -1)),
        ("1.5 nm^-1", 1.5, (0, -1)),
        ("2 eV A^6", 2e-6 * EV, (1, 6)),
        ("2 eV*A**6", 2e-6 * EV, (1, 6)),
        ("2 eV·Å⁶", 2e-6 * EV, (1, 6)),
        ("3 kcal/mol A^12", 3 * 4.184e-12, (1, 12)),
        ("3 kJ mol-1 nm-2", 3, (1, -2)),
        ("3 kJ/(mol nm^2)", 3, (1, -2)),
        ("1000 K", 8.314462618, (1, 0)),
        ("1e-19 J", 60.2214076, (1, 0)),
        ("1e-60 erg cm^6", 6.02214076e-5, (1, 6)),
    ],
)
def test_parameters_with_units(typed, value, powers):
    parameter = read_parameter(typed)
    assert parameter.value == pytest.approx(value, rel=1e-9) and parameter.powers == powers


def morse(formula=MORSE, **changes):
    return PHYSICAL | {"formula": formula, "pairs": {"A-A": {"parameters": COPPER | changes}}}


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (morse(D="0.3 A"), "must come out as an energy, but is length"),
        (morse(D=0.3), "must come out as an energy, but is a plain number"),
        (morse(a="1.3 A"), "the argument of exp must be a plain number"),
        (morse(r0=2.8), "r - r0 mixes length with a plain number"),
        (morse("D * r^(a*r)"), "exponent must not depend on r"),
        (morse(D="3 ps"), "neither an energy nor a length"),
        (morse(D="3 eVV"), "unknown unit"),
        (morse(D="0,3 eV"), "comma"),
        (morse(D=math.nan), "must be finite"),
        (morse(D=True), "expected a number"),
        (morse(r=1), "cannot be a name"),
        (morse("D * exp(-r/r00)"), 'unknown parameter, "r00"; did you mean "r0"'),
        (morse("D * exp(-a*r) + A * r"), 'unknown parameter, "A"'),
        ({"formula": "D/r^12", "parameters": {"D": "1 eV A^12"}}, "unit"),
        ({"formula": "1/r^3"}, "tail correction is not finite"),
        ({"formula": "r^-12 + 1"}, "tail correction is not finite"),
        ({"formula": "1/r^6", "cutoff": None}, "system.cutoff: missing"),
        (
            {"formula": LENNARD_JONES, "density": 800, "cutoff": 2.5, "species": {"A": {"count": 200_000}}},
            "check the units",
        ),
        ({}, "system.pairs.A-A: missing; give it a formula or a table"),
        (
            {"species": TWO, "pairs": {"A-A": {"formula": "r^-9"}}},
            'A-B: missing; give it a formula or a table, or formula = "0"',
        ),
        (
            {"species": TWO, "formula": "e/r^9", "pairs": {"A-A": {"parameters": {"e": 1}}}},
            "B-B: missing; give its parameters e",
        ),
        ({"formula": "r^-9", "pairs": {"A-C": {"formula": "0"}}}, "named by two species"),
    ],
)
def test_faulty_specs(resolved_pair, refusal, system, message):
    assert message in refusal(resolved_pair, **system)


def test_a_physical_formula_is_reduced_by_its_own_well(resolved_pair):
    run = resolved_pair(**morse(), truncation="plain")
    (pair,), r = run.system.terms[0].interactions, np.array([0.25, 0.4])
    wanted = 0.3429 * EV * (np.exp(-27.176 * (r - 0.2866)) - 2 * np.exp(-13.588 * (r - 0.2866)))
    assert pair.profile(r / run.units.length) * run.units.energy == pytest.approx(wanted)
    assert run.units.energy == pytest.approx(0.3429 * EV, rel=1e-3)
    assert pickle.loads(pickle.dumps(run)).system.core_sizes == pytest.approx(1, abs=1e-3)


def test_names_keep_their_case_and_may_be_pythons(resolved_pair):
    parameters = {"A": 5, "a": 2, "lambda": 3, "Width": 4, "spare": 1}
    system = {
        "formula": "A * exp(-a * R) / lambda / width * PI",
        "pairs": {"A-A": {"parameters": parameters}},
    }
    run = resolved_pair(**system)
    assert run.system.terms[0].interactions[0].profile(np.ones(1)) == pytest.approx(
        5 * math.pi / 12 / math.e**2
    )
    assert doubts(run) == [
        "system.pairs.A-A.parameters.spare: no formula uses it; remove it, or check the formula"
    ]


def test_parameters_are_set_swept_stored_and_compared():
    key = "system.pairs.A-A.parameters.D"
    spec = spec_of(**morse())
    assert differences(spec, parse_spec(spec.to_toml(), spec.source)) == []
    assert differences(spec, spec_of(**morse(r0="0.2866 nm"))) == []
    assert differences(spec, spec_of(**morse(), overrides=[f"{key}=0.3 eV"])) == [key]
    runs = expand(spec_of(**morse(), overrides=[f'sweep."{key}"=["0.3 eV", "0.4 eV"]']))
    resolved = [resolve(run.spec, None) for run in runs]
    assert [run.units.energy / EV for run in resolved] == pytest.approx([0.3, 0.4], rel=1e-3)
    assert len({run.name for run in runs}) == len({state_point(run, {}) for run in resolved}) == 2


def test_a_built_in_molecule_brings_its_shape_and_charges(resolved_pair):
    oxygens = {"formula": "C/r^12", "parameters": {"C": "2.6e-3 kJ/mol nm^12"}}
    water = {"species": None, "molecules": {"w": {"model": "tip4p", "count": 100}}, "density": "1 g/cm^3"}
    run = resolved_pair(**PHYSICAL | water, formula="0", pairs={"O-O": oxygens})
    assert np.multiply(run.system.charges, run.units.charge) == pytest.approx([0, 0.52, -1.04])
    assert np.count_nonzero(run.system.pair_energies) == 1 and doubts(run) == []
