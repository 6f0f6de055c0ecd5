"""The tables for order parameters, biases and measurements, and ranges in sweeps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.spec.compare import differences
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.ranges import values_of
from hmc_cli.spec.sweep import expand

DENSITY = "order.d.kind=density", "bias.d.width=10 kg/m^3"
AVERAGED = "order.n={kind='largest-cluster',criterion='Averaged',cutoff=1.4,threshold=0.3}"


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("nucleation", ["order.nucleus.cutoff="], "order.nucleus.cutoff: missing"),
        ("nucleation", ["order.nucleus.cutoff=9"], "order.nucleus.cutoff: 9 is over half the box"),
        ("nucleation", ["order.nucleus.kind=cluster"], 'did you mean "largest-cluster"?'),
        ("nucleation", ["order.nucleus.criterion=CHILL+"], 'bonds: has no meaning with criterion = "chill+"'),
        ("nucleation", [AVERAGED, "order.n.bonds=7"], 'bonds: has no meaning with criterion = "averaged"'),
        ("nucleation", [AVERAGED, "order.n.join=bonds"], 'join: has no meaning with criterion = "averaged"'),
        ("nucleation", [AVERAGED, "order.n.threshold="], "order.n.threshold: missing"),
        ("nucleation", [AVERAGED, "order.n.threshold=0"], "lies between 0 and 1"),
        ("nucleation", [AVERAGED, "order.n.cutoff="], "order.n.cutoff: missing"),
        ("nucleation", ["order.nucleus.species=B"], 'there are no sites of "B"; the species are A'),
        ("nucleation", ["order.nucleus.treshold=1"], 'unknown key; did you mean "threshold"?'),
        ("nucleation", ["bias.nucleus.center=1"], 'did you mean "centre"?'),
        ("umbrella", ["bias.x.width=0"], "bias.x.width: must be positive"),
        ("umbrella", ["bias.x.range=[0,1]"], "either a range, or the centre and width of a window"),
        ("umbrella", ["bias.x.width="], "bias.x.width: missing"),
        ("nucleation", ["bias.nucleus={centre=1,width='6 nm'}"], "expected a number without a unit"),
        ("nucleation", ["order.nucleus.kind=3", "bias.nucleus.range=2026-01-01"], "order.nucleus.kind"),
        ("nucleation", ["run.until.profile=[1]"], "run.until.profile"),
        ("nucleation", ["bias.nucleus={}"], "give a range to walk"),
        ("nucleation", ["bias.nucleus.range=100"], "expected a low end and a high end"),
        ("nucleation", ["bias.nucleus.range=[100,0]"], "bias.nucleus.range: it is empty"),
        ("nucleation", ["bias.nucleus.range=[7,7]"], "bias.nucleus.range: it is empty"),
        ("nucleation", ["bias.nucleus.range=[0,nan]"], "bias.nucleus.range"),
        ("nucleation", ["bias.nucleus.range=[-5,100]"], "a cluster's size is a count"),
        ("nucleation", ["bias.nucleus.range=[0,1500]"], "too wide for the box: a round cluster of over"),
        ("coexistence", ["bias.density.range=[0.1,1.5]"], "too wide for the box, which is under two cutoffs"),
        ("coexistence", ["bias.density.range=[0,0.5]"], "bias.density.range: must be positive"),
        ("nucleation", ["bias.nucleas={centre=1,width=1}"], 'of that name; did you mean "nucleus"?'),
        ("nucleation", ["bias=3", "sweep="], "bias: expected a table"),
        ("nucleation", ["order.q={kind='steinhardt',degree=3,cutoff=1}"], "odd degree is always zero"),
        ("nucleation", ["order.'a/b'.kind=energy"], "a name is up to 32 letters"),
        ("nucleation", ["order.x.kind=position"], "is the oscillator's"),
        ("nucleation", ["order.p.kind=python"], "order.p.function: missing"),
        ("nucleation", ["order.p={kind='python',function='f'}"], "expected a file and a function"),
        ("nucleation", ["order.p={kind='python',function='no.py:f'}"], "its path is relative to the spec"),
        ("umbrella", ["sweep.bias.x.centre={from=1,to=2}"], "a range is { from = FIRST"),
        ("umbrella", ["sweep.bias.x.centre={from=1,to=2,count=1e9}"], "count must be a whole number"),
        ("scheme1", ["sweep.ensemble.temperature={from='1 K',to='2 C',count=2}"], "in the same unit"),
        ("scheme1", [*DENSITY, "bias.d.centre=1 g/cm^3"], "fixed without ensemble.pressure"),
        ("spce", [*DENSITY, "bias.d.centre=1"], "bias.d.centre: 1 has no unit"),
        ("scheme1", ["measure.pair_range=5 nm"], "measure.pair_range: 5 nm is over half the box"),
        ("harmonic", ["measure.insertions=5"], "has no box to measure in"),
        ("harmonic", ["order.d.kind=density"], "the oscillator has no box"),
    ],
)
def test_refusals(resolved, refusal, name, overrides, words):
    assert words in refusal(resolved, name, *overrides)


@pytest.mark.parametrize("name", ["nucleation", "ice-nucleation", "widom", "coexistence"])
def test_a_stored_spec_reads_back(example, name):
    for spec in (example(name), expand(example(name))[0].spec):
        assert differences(spec, parse_spec(spec.to_toml(), spec.source)) == []


def test_the_averaged_criterion_is_described(hmc, configs):
    assert "averaged q6 above 0.3" in hmc("check", configs / "nucleation.toml", f"--set={AVERAGED}").stdout


def test_a_bias_finds_its_order_parameter_in_any_letter_case(resolved):
    assert (
        resolved("nucleation", "sweep=", "bias={NUCLEUS={centre=5,width=2}}").windows["nucleus"].centre == 5
    )


def test_a_number_density_becomes_a_mass_density(resolved):
    by_mass, by_number = (
        resolved("spce", *DENSITY, f"bias.d.centre={centre}").windows["d"].centre
        for centre in ("1 g/cm^3", "55.5084 mol/L")
    )
    assert by_number == pytest.approx(by_mass, rel=1e-5)


def test_ranges(example):
    assert values_of({"From": 0.1, "to": 0.4, "count": 4}) == [0.1, 0.2, 0.3, 0.4]
    assert values_of({"from": 0, "to": "20 fs", "count": 3}) == ["0 fs", "10 fs", "20 fs"]
    windows = example("umbrella", "sweep.bias.x.centre={from=10,to=50,count=3}")
    assert expand(windows)[1].name == "umbrella_x-30_r1"
    spec = example("scheme1", "sweep.system.species.Ar.count={from=500,to=600,count=2}")
    assert spec.sweep.values == {"system.species.Ar.count": [500, 600]}


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(2, 50))
def test_a_range_is_evenly_spaced(first, span, count):
    found = values_of({"from": first, "to": first + span, "count": count})
    assert found == pytest.approx(np.linspace(first, first + span, count), abs=1e-7)
