"""The liquid bridge, the cube and the sphere."""

import numpy as np
import pytest
from helpers import assert_same_run, cli, slow_after, summary_of
from pytest import approx
from validation import tables

from elastocap import reference
from elastocap.problems import cube, liquid_bridge, sphere


def film_neck(model, aspect, prestretch):
    film = (
        reference.catenoid(aspect) if model == "gamma" else reference.alpha_film(aspect, prestretch)
    )
    return film[0].min()


@pytest.mark.parametrize(("model", "prestretch"), slow_after(1, tables.NECKS))
def test_bridge_necks(model, prestretch):
    film, neck = tables.NECKS[model, prestretch]
    assert film_neck(model, 1.2, prestretch) == approx(film, abs=1e-6)
    result = liquid_bridge.run(model, prestretch=prestretch, quiet=True)
    assert result["neck_radius"][-1] == approx(neck, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "aspect", "prestretch"), [("gamma", 0.7, 0.8), ("alpha", 2.0, 1.2)]
)
def test_bridge_tends_to_the_film(model, aspect, prestretch):
    necks = [
        liquid_bridge.run(model, aspect, prestretch, load, quiet=True)["neck_radius"][-1]
        for load in (200, 2000)
    ]
    errors = np.abs(np.subtract(necks, film_neck(model, aspect, prestretch)))
    assert errors[1] < errors[0] / 5 and errors[1] < 3e-4


@pytest.mark.slow
def test_bridge_in_3d():
    result = liquid_bridge.run(geometry="3d", cells=(2, 6), quiet=True)
    assert result.at(gamma=360)["neck_radius"] == approx(0.74612, abs=3e-3)


@pytest.mark.full_size
def test_alpha_cube_keeps_its_volume_and_loses_stability_to_a_repeated_mode(tmp_path):
    result = cube.run("alpha", output=tmp_path, plots=False, quiet=True)
    for load, radii in tables.CUBE["alpha"].items():
        state = result.at(alpha=load)
        assert (state["face_radius"], state["edge_radius"]) == approx(radii, rel=1e-3)
    assert result["volume"] == approx(8, rel=1e-9)
    hidden, point = result.critical_points
    assert hidden["multiplicity"] == 3 and hidden["antisymmetric_about"]
    assert list(result["stable"]) == list(result["alpha"] < hidden["value"])
    assert point["multiplicity"] == 2 and 9 < point["value"] < 10.5
    assert list(result["unstable_modes"]) == list(2 * (result["alpha"] > point["value"]))


@pytest.mark.slow
def test_whole_cube_equals_its_octant_on_two_ranks(tmp_path):
    options = ["--mesh-size", 0.5, "--load", 0.64, "--no-plots"]
    for symmetry in ("none", "octant"):
        cli("cube", *options, "--symmetry", symmetry, "--output", tmp_path / symmetry, ranks=2)
    whole, octant = (summary_of(tmp_path / name)["states"][-1] for name in ("none", "octant"))
    assert whole["stable"]
    for name in ("energy", "area", "face_radius", "edge_radius", "corner_radius"):
        assert whole[name] == approx(octant[name], rel=1e-8)


@pytest.mark.slow
def test_the_default_sphere_is_converged():
    result = sphere.run(quiet=True, keep_fields=False)
    coarse = sphere.run(mesh_size=0.08, quiet=True, keep_fields=False)
    names, state = ("equator_radius", "pole_radius"), result.at(eta=1)
    assert [state[name] for name in names] == approx(tables.FREE_SPHERE["gamma", "faded", 1], 1e-5)
    for name in names:
        assert result[name][-1] == approx(coarse[name][-1], rel=1e-5)
    assert result["stable"].all() and not result.summary["warnings"]


@pytest.mark.full_size
@pytest.mark.parametrize(("model", "fibres", "eta"), tables.FREE_SPHERE)
def test_sphere_without_locking(model, fibres, eta):
    result = sphere.run(model, ratio=[eta / 10], formulation="mixed", fibres=fibres, quiet=True)
    radii = result["equator_radius"][-1], result["pole_radius"][-1]
    assert radii == approx(tables.FREE_SPHERE[model, fibres, eta], rel=1e-3)


@pytest.mark.full_size
def test_locked_sphere_is_nearly_affine_on_any_ranks(tmp_path):
    for ranks in (1, 2):
        options = ["--mesh-size", 0.15, "--ratio", 1, "--fibre-term", "beta", "--no-plots"]
        cli(
            "sphere",
            "--formulation",
            "paper",
            *options,
            "--output",
            tmp_path / str(ranks),
            ranks=ranks,
        )
    summary = summary_of(tmp_path / "2")
    assert_same_run(summary_of(tmp_path / "1"), summary)
    assert reference.best_affine_sphere(10, 0, 10) == approx((0.7860, 1.6188), abs=1e-4)
    end = summary["states"][-1]
    assert (end["equator_radius"], end["pole_radius"]) == approx((0.7860, 1.6188), rel=0.04)
    assert "locking" in summary["warnings"][0]


@pytest.mark.slow
def test_collapsing_sphere_stops_cleanly(tmp_path):
    options = ["--fibres", "uniform", "--mesh-size", 0.1, "--no-plots", "--output", tmp_path]
    assert "Traceback" not in cli("sphere", *options, status=1).stderr
    summary = summary_of(tmp_path)
    assert summary["status"] == "failed" and "polar cap" in summary["reason"]
    assert summary["states"][-1]["parameters"]["eta"] > 0
    assert summary["states"][-1]["pole_radius"] is None
