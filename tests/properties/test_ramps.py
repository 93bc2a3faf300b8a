"""Where the path is unique, a ramp from a to b ends in the state of a run that starts at b."""

import numpy as np
import pytest
from helpers import solve
from pytest import approx
from random_models import SUPPORTS, strip

import elastocap as ec
from elastocap.model.variants import with_values
from elastocap.results.summary import flattened

pytestmark = pytest.mark.slow

COMPARED = (
    "energy",
    "bulk_",
    "surface_",
    "load_",
    "volume",
    "area",
    "max_",
    "reactions",
    "reports",
)


def assert_ramp_ends_where_it_would_start(model, name, end):
    direct = flattened(solve(with_values(model, {name: end})).states[0])
    ramped = flattened(solve(model, ec.Ramp(name, end)).states[-1])
    numbers = [key for key in direct if key.startswith(COMPARED)]
    expected = approx({key: direct[key] for key in numbers}, rel=1e-6, abs=1e-9)
    assert {key: ramped[key] for key in numbers} == expected, name
    assert ramped["stable"] == direct["stable"], name


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(SUPPORTS)))
def test_each_parameter(seed, kind):
    model, random = strip(kind, seed), np.random.default_rng(seed)
    is_free = kind in ("periodic", "sheared")  # Its dead loads must stay in balance.
    for name, start in model.parameters.items():
        if start and not (is_free and name in ("tx", "ty", "bx", "by")):
            assert_ramp_ends_where_it_would_start(model, name, start * random.uniform(1.1, 1.4))


def test_a_ramp_towards_incompressibility():
    assert_ramp_ends_where_it_would_start(strip("clamped", 0), "kappa", 1e5)


def bar(supports, loads=(), **parameters):
    mesh, bulk = ec.box_mesh((4, 1), (8, 2)), ec.NeoHookean(1.0, 4.0)
    return ec.Model(mesh, bulk, (), supports, loads, parameters=parameters, geometry="plane-strain")


def test_a_load_that_narrows():
    load = ec.Traction(ty="-0.01 / w * exp(-((x - 2.1) / w)**2)", on="ymax")
    assert_ramp_ends_where_it_would_start(bar(ec.Support(on="ymin"), load, w=1.0), "w", 0.3)


def test_a_support_that_moves_on_a_curve():
    ux, uy = "(y - 0.5) * -sin(a)", "(y - 0.5) * (cos(a) - 1)"
    supports = [ec.Support(on="xmin"), ec.Support(on="xmax", ux=ux, uy=uy)]
    assert_ramp_ends_where_it_would_start(bar(supports, a=0.1), "a", 0.6)
