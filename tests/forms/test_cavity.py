"""A sealed liquid, against closed forms."""

import math

import numpy as np
import pytest
from helpers import ROOT, assert_same_run, cli, geo_mesh, mirrors, slow_after, solve, summary_of
from pytest import approx
from validation.cavities import ball_pressure, channel_onset, sealed_channel

import elastocap as ec

GEL = ec.NeoHookean(1.0, math.inf)


def filled_ball(radius=1.0, mu=1.0, outer=2.0, gamma=0.0, geometry="axisymmetric", size=0.1):
    mesh = ec.hollow_ball_mesh(
        size * radius, inner_radius=radius, outer_radius=outer * radius, geometry=geometry
    )
    return ec.Model(
        mesh,
        ec.NeoHookean(mu, math.inf),
        ec.Fluid(gamma * mu * radius, on="inner"),
        mirrors("xyz" if geometry == "3d" else "y"),
        ec.Cavity(1.2, on="inner"),
    )


def inflate(**options):
    return solve(filled_ball(), ec.Ramp("fill", 27), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "mu", "outer", "gamma"), [(1e-5, 3e3, 2, 0.3), (1, 1, 4, 0)])
def test_the_pressure_passes_its_maximum_stably(radius, mu, outer, gamma):
    result = solve(filled_ball(radius, mu, outer, gamma), ec.Ramp("fill", 100))
    a, pressure = result["fill"] ** (1 / 3), result["reports.load.pressure"] / mu
    assert pressure == approx(ball_pressure(a, outer, gamma), rel=1e-3)
    assert result["reports.load.volume"] == approx(4 / 3 * np.pi * (a * radius) ** 3, rel=1e-4)
    assert pressure[-1] < 0.95 * pressure.max() and result["stable"].all()


@pytest.mark.full_size
def test_a_cavity_in_three_dimensions():
    result = solve(filled_ball(geometry="3d", size=0.35), ec.Ramp("fill", 2))
    assert result["reports.load.pressure"][-1] == approx(
        ball_pressure(2 ** (1 / 3), 2, 0), rel=5e-3
    )
    assert result["reports.load.volume"][-1] == approx(8 / 3 * np.pi, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("length", [10.0, 6.0])
def test_a_sealed_channel_turns_peristaltic(length):
    result = sealed_channel(length)
    assert result.critical_points[0]["value"] == approx(channel_onset(length), rel=1e-3)
    assert result["reports.load.pressure"] == approx(result["gamma"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["axisymmetric", "3d"])
def test_lids_that_move_apart_keep_the_volume(geometry):
    """The tube and its liquid stretch as one body would, without pressure."""
    axis = "z" if geometry == "3d" else "y"
    ends = ec.Support(on=["bottom", "top"], **{f"u{axis}": f"strain * {axis}"})
    model = ec.Model(
        ec.tube_mesh(1, 0.5, geometry=geometry),
        GEL,
        supports=[ends, *mirrors("xy" * (geometry == "3d"))],
        loads=ec.Cavity(on="inner"),
        parameters={"strain": 0.0},
    )
    result = solve(model, ec.Ramp("strain", 0.44))
    assert model.displacement_at((1, 0, 0)[: model.mesh.dim])[0] == approx(1 / 1.2 - 1)
    assert result["reports.load.pressure"][-1] == approx(0, abs=1e-7)


RING = """SetFactory("OpenCASCADE"); Disk(1) = {5, 3, 0, 2}; Disk(2) = {5, 3, 0, 1};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""


@pytest.mark.slow
def test_a_hollow_that_closes_itself_in_a_free_body(tmp_path):
    wall = ec.Where(radius=1, centre=(5, 3))
    cavity = ec.Cavity(on=wall, volume=2 * math.pi)
    mesh = geo_mesh(tmp_path, RING, size=0.2)
    result = solve(ec.Model(mesh, GEL, loads=cavity, geometry="plane-strain"))
    a, b = 2.0, 5 / 4  # The squares of the hoop stretches.
    pressure = (math.log(a / b) + 1 / b - 1 / a) / 2
    assert result["reports.load.pressure"][0] == approx(pressure, rel=1e-3)


@pytest.mark.slow
def test_a_cavity_has_modes_and_restarts_on_any_ranks(tmp_path):
    whole = inflate(output=tmp_path / "whole", azimuthal=[0, 2])
    assert (whole["azimuthal.0"] > 0).all()
    script = f"""
import elastocap, sys; sys.path[:0] = {[str(ROOT / p) for p in ("scripts", "tests", "tests/forms")]}
from test_cavity import ec, inflate
def stop(model):
    if model.parameters["fill"] > 5 and "stop" in sys.argv:
        raise ec.Interrupted("enough")
    return {{}}
inflate(output={str(tmp_path / "cut")!r}, resume=True, measures=stop, azimuthal=[0, 2])
"""
    cli("stop", program=["-c", script], ranks=2, status=1)
    assert 1 < len(summary_of(tmp_path / "cut")["states"]) < len(whole.states)
    cli(program=["-c", script])
    assert_same_run(whole.summary, summary_of(tmp_path / "cut"))
    resumed = ec.Result.load(tmp_path / "cut")
    assert resumed["reports.load.pressure"] == approx(whole["reports.load.pressure"], rel=1e-7)


ENDS = ec.Support(on=["bottom", "top"], uy=0.0)
REFUSED = {
    "not closed.* near .1, 1.": ("inner", [ec.Support(on="bottom")]),
    "enclose the body": ("outer", [ENDS]),
    "undetermined": ("inner", [ENDS, ec.Support(on="outer", ux=0.0)]),
}


@pytest.mark.parametrize("cause", slow_after(2, REFUSED))
def test_what_is_no_sealed_hollow_is_refused(cause):
    wall, supports = REFUSED[cause]
    with pytest.raises(ec.InputError, match=cause):
        ec.Model(ec.tube_mesh(1, 0.5), GEL, supports=supports, loads=ec.Cavity(on=wall))


@pytest.mark.slow
def test_a_wall_between_two_plates_is_open():
    plates = ec.Support(on=["ymin", "ymax"])
    with pytest.raises(ec.InputError, match="open along x"):
        mesh = ec.box_mesh((1, 1), (2, 2))
        ec.Model(mesh, GEL, [], plates, ec.Cavity(on="xmin"), geometry="plane-strain")
