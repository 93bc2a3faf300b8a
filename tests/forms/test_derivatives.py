"""The residual and tangent of every public term, found by itself, against finite differences."""

import pytest
from helpers import RUBBER, assert_derivatives_match, sample_coefficients

import elastocap as ec
from elastocap.cli.tables import classes_of

TABLES = ("bulk", "surface", "load")
# What some loads need beside their coefficients.
NEEDS = {
    ec.LineForce: {"on": ec.Where(x=2, y=0)},
    ec.Cavity: {"on": "inner"},
    ec.Drop: {"on": ec.Where(radius=2, y=[1, 2]), "angle": 70.0},
    ec.Indenter: {"shape": "sphere", "radius": 3.0, "depth": 0.1, "adhesion": 0.5},
}
# They need quadratic cells and each other.
WET = {ec.Gel, ec.Bath}
DRY = {table: [cls for cls in classes_of(table).values() if cls not in WET] for table in TABLES}


def sample(cls, **given):
    """An instance with each coefficient at a value of its own, within its bounds."""
    given |= sample_coefficients(cls, direction=(1.0, 0.7, 0.4))
    return cls(**given | NEEDS.get(cls, {}))


def build_model(bulks, surfaces, loads):
    """Each material fills one ring of a cup, whose rim lies on a mirror plane."""
    count = len(bulks) or 1
    layers = [
        sample(cls, on=ec.Where(x=[2 * i / count, 2 * (i + 1) / count]))
        for i, cls in enumerate(bulks)
    ]
    terms = [[sample(cls) for cls in classes] for classes in (surfaces, loads)]
    mesh, mirror = ec.hollow_ball_mesh(0.5), ec.Symmetry(on="ymin")
    return ec.Model(mesh, layers or RUBBER, terms[0], mirror, terms[1], degree=1)


@pytest.mark.slow
def test_all_terms_together():
    classes = list(DRY.values())
    assert {ec.Gent, ec.Ogden, ec.Pressure} < {cls for listed in classes for cls in listed}
    assert_derivatives_match(build_model(*classes), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "cls"), [(table, cls) for table in DRY for cls in DRY[table]])
def test_each_term_alone(table, cls):
    assert_derivatives_match(build_model(*([cls] * (table == other) for other in TABLES)), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.0, 0.7, 1e6])
def test_a_step_of_maxwell_branches(step):
    bulk = ec.NeoHookean(1.0, 2.0, mu_v=[2.0, 0.5], tau=[1.0, 0.1])
    model = ec.Model(ec.hollow_ball_mesh(0.5), bulk, (), ec.Symmetry(on="ymin"), degree=1)
    assert_derivatives_match(model, 0.05, duration=step)


@pytest.mark.slow
def test_a_gel_in_its_bath_at_once():
    """Over a step the tangent leaves out how the mobility changes, which keeps it symmetric."""
    gel, bath = ec.Gel(1.0, 0.2, 10.0, 0.5, 1.4), ec.Bath(potential=-0.1)
    model = ec.Model(ec.hollow_ball_mesh(0.5), gel, (), ec.Symmetry(on="ymin"), bath)
    assert_derivatives_match(model, 0.05, duration=0.0)
