"""What a terminal is shown, against what a pipe gets."""

import io
import os
import re
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import hmc_cli
from hmc_cli.analysis.summary import summarize_log
from hmc_cli.report.formats import print_report
from hmc_cli.report.tables import Column, Table
from hmc_cli.report.terminal import print_fitted

pytestmark = pytest.mark.filterwarnings("ignore:.*detailed balance")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(printer, *arguments, width=80, stream=Terminal, **options):
    with mock.patch.dict(os.environ, COLUMNS=str(width)), redirect_stdout(stream()) as output:
        printer(*arguments, **options)
    return re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())


def words(text):
    return Counter(text.replace("─", "").split())


@pytest.fixture(scope="module")
def runs(configs, tmp_path_factory):
    """A correct sampler and a broken one."""
    folder = tmp_path_factory.mktemp("runs")
    specs = [hmc_cli.load_spec(configs / f"{n}.toml", {"run.moves": 20_000}) for n in ("harmonic", "laplace")]
    return hmc_cli.analyze([hmc_cli.run(spec, folder) for spec in specs]).runs


def test_a_terminal_gets_failures_and_their_remedy_and_then_the_main_table(runs):
    text = shown(print_report, runs, "table")
    assert text.startswith(f"{runs[1].label}: violated")
    failures, rest = text.split("\nSampling\n")
    assert "consistent" not in failures
    assert runs[1].checks["bounded"].remedy in " ".join(failures.split())
    assert "Energy and normalization" in rest.split("\n\n")[-1]


@pytest.mark.parametrize("width", [50, 60, 80, 100, 200])
def test_all_checks_on_a_terminal_lose_no_word_of_the_piped_report(runs, width):
    text = shown(print_report, runs, "table", width=width, all_checks=True)
    assert max(map(cell_len, text.splitlines())) <= width
    assert not words(shown(print_report, runs, "table", stream=io.StringIO)) - words(text)


def test_a_pipe_gets_the_main_table_first_and_ignores_the_width(runs):
    narrow, wide = (shown(print_report, runs, "table", width=w, stream=io.StringIO) for w in (40, 200))
    assert narrow == wide
    assert narrow.startswith("Energy and normalization")
    assert f"{runs[0].label}: consistent" in narrow


@pytest.mark.parametrize("style", ["table", "markdown"])
def test_all_checks_are_listed_on_request_for_any_number_of_runs(runs, style):
    many = [replace(runs[0], label=f"run {number}") for number in range(7)]
    assert shown(print_report, many, style, stream=io.StringIO).count(": consistent") == 0
    assert shown(print_report, many, style, stream=io.StringIO, all_checks=True).count(": consistent") == 7


def test_an_audit_that_passes_still_shows_its_verdict():
    random = np.random.default_rng(1)
    delta_h = random.normal(0.5, 1.0, 5000)  # A mean of half the variance keeps detailed balance.
    result = summarize_log("log", delta_h, random.random(5000) < np.exp(-delta_h), 1.0, None)
    assert re.search(r"^log .* consistent$", shown(print_report, [result], "table"), re.MULTILINE)


labels = st.lists(st.text("ab-[]水", min_size=1, max_size=6), min_size=1, max_size=12).map(" ".join)


@given(st.lists(labels, min_size=1, max_size=3), st.integers(1, 12), st.integers(40, 120))
def test_any_table_fits_with_its_words_and_digits_whole(names, count, width):
    numbers = [Column(f"Mean x{i}", [f"-{i}.2345(6) K" for _ in names], "$x$") for i in range(count)]
    text = shown(print_fitted, [Table("Title", [Column("Run", names), *numbers])], width=width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert not words(" ".join(names)) - words(text)
    assert all(text.count(column.cells[0]) == len(names) for column in numbers)


def test_a_reference_stays_beside_its_value_when_a_table_is_continued():
    cells = ["-1.23456789(1)"]
    columns = [Column("Run", ["a"]), Column("U", cells, "U"), Column("P", cells, "P")]
    table = Table("Title", [*columns, Column("NIST", cells, "NIST", attached=True)])
    lines = shown(print_fitted, [table], width=40).splitlines()
    headings = [line.split() for line in lines if line.startswith("Run")]
    assert headings == [["Run", "U"], ["Run", "P", "NIST"]]
