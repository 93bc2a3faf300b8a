"""What a model refuses or warns of before it is solved."""

import math

import pytest
from helpers import RUBBER, solve

import elastocap as ec


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loads": ec.BodyForce(by=-1.0)}, "net load"),
        ({"loads": [ec.Traction(ty=1, on="xmax"), ec.Traction(ty=-1, on="xmin")]}, "net load"),
        ({"loads": ec.BodyForce(bz=1.0)}, "2D mesh"),
        ({"supports": [ec.Support(on="xmin"), ec.Support(on="ymin", ux=1)]}, "contradicts"),
        ({"supports": ec.Symmetry(on=["xmin", "ymin"])}, "one plane"),
        (
            {"bulk": ec.NeoHookean(1, math.inf), "supports": ec.Support(on="boundary")},
            "undetermined",
        ),
        ({"bulk": ec.NeoHookean(1, 1, on=ec.Where(x=[0, 0.5]))}, "no bulk material"),
        ({"bulk": [RUBBER, RUBBER]}, "overlap"),
        ({"parameters": {"unused": 1}}, "would do nothing"),
        ({"surfaces": ec.Fluid("__import__('os').getcwd()")}, "not a formula"),
        ({"geometry": None}, "set geometry"),
    ],
)
def test_ill_posed_models_are_refused(options, cause):
    options = {"bulk": RUBBER, "geometry": "plane-strain"} | options
    with pytest.raises(ec.InputError, match=cause):
        solve(ec.Model(ec.box_mesh((1, 1), (2, 2)), **options))
