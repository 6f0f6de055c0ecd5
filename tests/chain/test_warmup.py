"""The list of stages."""

from typing import ClassVar

import numpy as np
import pytest

from hmc_cli.chain import warmup
from hmc_cli.chain.chain import Chain
from hmc_cli.chain.stage import Stage
from tests.chain.test_chain import in_pieces
from tests.engine.models import parameters, well


class UntilRejections(Stage):
    keys: ClassVar = {"moves": "test_moves", "rejections": "test_rejections"}
    rejections = 0

    @property
    def finished(self):
        return self.rejections == 12

    def advance(self, most):
        rows = self.run(self.settings.apply())
        self.rejections += not rows["accepted"][0]
        return rows


@pytest.mark.parametrize("place", [1, 3, 6])
def test_a_stage_may_take_as_long_as_it_needs(monkeypatch, place):
    def with_it(*arguments, usual=warmup.stages_for):
        stages, settings = usual(*arguments), arguments[0]
        return [*stages[:place], UntilRejections(settings, 0), *stages[place:]]

    monkeypatch.setattr(warmup, "stages_for", with_it)
    run = parameters(well(particles=3), time_step=1.5, steps=1, warmup=50)
    whole = in_pieces(run, [])
    assert whole["warmup_done"] == 50 + whole["test_moves"] > 62
    np.testing.assert_equal(in_pieces(run, [3] * 40), whole)


@pytest.mark.parametrize("length", [0, 1, 4, 47, 48, 7001])
def test_the_stages_add_up_to_the_warm_up(length):
    chain = Chain(parameters(well(), time_step="auto", warmup=length))
    assert chain.warmed_up == (length == 0)
    chain.warm_up(10_000)
    assert (chain.warmed_up, chain.warmup_done) == (True, length)
