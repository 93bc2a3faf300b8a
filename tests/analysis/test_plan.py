"""The checks of the stages."""

import pytest
from helpers import solve

import elastocap as ec
from elastocap.problems import liquid_bridge


def test_stages_are_checked_before_solving():
    model = liquid_bridge.bridge()
    for stage, cause in [
        (ec.Ramp("gama", 1), "Did you mean 'gamma'"),
        (ec.Ramp("gamma", -1), "at least 0"),
        (ec.Ramp("gamma", 1, report=[2]), "never reaches"),
        (ec.StabilityBoundary("gamma", 1, second="aspect", between=(2, 3)), "lies in between"),
    ]:
        with pytest.raises(ec.InputError, match=cause):
            solve(model, stage)
