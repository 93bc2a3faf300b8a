"""Surfaces that resist bending, against closed forms. k is the bending modulus, and μ = 1."""

import math

import numpy as np
import pytest
import pyvista
from helpers import (
    RUBBER,
    assert_derivatives_match,
    assert_same_run,
    cli,
    geo_mesh,
    interrupt_case,
    mirrors,
    solve,
    summary_of,
)
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from validation import patterns

import elastocap as ec
from elastocap.model.formulas.parameters import name_terms, short_names
from elastocap.problems import cylinder, wetting

SKIN = ec.Helfrich(0.5, 1.0, 1.0)
# The bending stiffness of a strip of RUBBER with the thickness 1, in plane strain.
STRIP = 10 / 3 / 12


@pytest.mark.slow
def test_a_ball_takes_its_radius_at_fourth_order_and_shows_its_curvature(tmp_path):
    radius, errors = patterns.ball_radius(1, 0.5, 1), []
    assert radius == approx(0.900171, abs=1e-6)
    for size in (0.4, 0.2):
        model = patterns.ball(SKIN, size)
        result = solve(model, output=tmp_path, overwrite=True)
        errors.append(abs(patterns.mean_radius(model) - radius))
    assert errors[1] < 1e-6 and errors[0] > 10 * errors[1]
    assert result["stable"].all() and not result.summary["warnings"]
    body = pyvista.read(tmp_path / "solution.xdmf")
    is_outer = np.linalg.norm(body.points, axis=1) > 1 - 1e-9
    assert body["mean_curvature"].ravel() == approx(is_outer / radius, rel=1e-4)
    assert np.array_equal(result.to_pyvista()["mean_curvature"], body["mean_curvature"])
    # The surface stress is the energy less the moment times either principal curvature.
    excess = 2 / radius - 1
    tension = 1 + 0.5 * excess**2 / 2 - 0.5 * excess / radius
    assert result.sample_surface((0.6, 0.8)).tensions == approx([tension] * 2, rel=1e-3)


@pytest.mark.slow
def test_bending_can_be_ramped_from_zero_and_back():
    model = patterns.ball(ec.Helfrich(0.0, 1.0, 1.0), 0.2)
    stages = [ec.Ramp("bending", 0.5), ec.Ramp("bending", 0.0)]
    result = solve(model, stages, measures=lambda own: {"radius": patterns.mean_radius(own)})
    expected = [patterns.ball_radius(1, k, 1) for k in result["bending"]]
    assert result["radius"] == approx(expected, rel=1e-5) and result["stable"].all()


def test_the_check_of_polyconvexity_says_that_it_leaves_out_the_curvature():
    for law in (ec.Helfrich(1.0, 0.5, 1.0), ec.SteigmannOgden(1.0)):
        report = ec.check_model(law, samples=100)
        assert report.passed and "Not covered: how the energy depends on the curvature" in str(
            report
        )
    assert "Not covered" not in str(ec.check_model(ec.Fluid(1.0), samples=100))


def test_bad_bending_is_refused():
    with pytest.raises(ec.InputError, match="bending must be at least 0"):
        ec.Helfrich(-1.0)
    with pytest.raises(ec.InputError, match=r"function of \(F_hat, N, H, H0, k\)"):
        ec.CustomBending(lambda F, N, k: k, k=1.0)
    with pytest.raises(ec.InputError, match="surface: it has no edge to clamp"):
        patterns.ball(ec.Helfrich(1.0, clamped=True), 0.4)
    with pytest.raises(ec.InputError, match="does nothing without bending"):
        cylinder.model(curvature=1.0)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e-6])
@pytest.mark.parametrize(
    ("law", "keys", "expected"),
    [
        (ec.Helfrich, {}, 2 / 3.5),
        (ec.Helfrich, {"curvature": 2.0}, 2 / 4.5),
        (ec.SteigmannOgden, {}, 2.5 / 3.5),
    ],
)
def test_a_sinusoid_flattens(tmp_path, law, keys, expected, unit):
    keys = {key: value / unit for key, value in keys.items()}
    laws = [ec.Fluid(0.0, on="top"), law(0.5 * unit**3, on="top", **keys)]
    model = patterns.sinusoid(tmp_path, laws, unit=unit)
    assert solve(model, ec.Ramp("gamma", unit))["stable"].all()
    assert patterns.flattening(model, unit) == approx(expected, rel=1e-3)


@pytest.mark.full_size
def test_the_onset_of_beads_converges_at_fourth_order_and_its_estimate_knows():
    exact = patterns.beading_tension(0.5, 0.5)
    assert exact == approx(8.961700, abs=1e-6)
    errors = np.array([patterns.beading(count)["value"] - exact for count in (4, 8, 16)])
    assert errors[:-1] / errors[1:] == approx([16, 16], rel=0.1) and errors[1] < 1e-3
    assert patterns.beading(4, errors=True)["errors"]["value"] == approx(errors[0], rel=0.1)
    assert patterns.beading(2, tolerance=1e-4)["value"] == approx(exact, rel=1e-4)


@pytest.mark.full_size
def test_the_cylinder_switches_to_beads_of_a_finite_wavelength(tmp_path):
    options = ["--bending", 4, "--curvature", 1.5, "--kappa", "inf", "--length", 12, "--gamma", 7.4]
    cli("cylinder", *options, "--output", tmp_path, "--no-plots")
    result = ec.Result.load(tmp_path)
    (point,) = result.critical_points
    assert point["value"] == approx(patterns.beading_tension(2 * math.pi / 12, 4, 1.5), rel=1e-4)
    assert point["criticality"] == "supercritical" and not result["unstable_modes"].any()
    # Before it has a tension, the surface compresses the thread, which would bend.
    assert list(result["stable"]) == list(result["gamma"] > 0)
    radii = result.outline("mantle").points[:, 0]
    assert radii[0] == approx(radii[-1], rel=1e-6) and np.ptp(radii) > 0.1


@pytest.mark.full_size
def test_without_a_modulus_the_cylinder_beads_as_it_does_without_the_term():
    plain, bent = (cylinder.run(gamma=[4.7], bending=k, quiet=True) for k in (None, 0.0))
    assert bent.critical_points[0]["value"] == approx(plain.critical_points[0]["value"], rel=1e-6)
    for name in ("radius_min", "energy"):
        assert bent[name][-1] == approx(plain[name][-1], rel=1e-7)
    assert bent["eigenvalue"][-1] == approx(plain["eigenvalue"][-1], rel=1e-2)


def tolman(F_hat, N, H, H0, k, moment):
    return ec.area_ratio(F_hat, N) * (2 * k * H**2 - 2 * moment * H)


@pytest.mark.full_size
def test_an_own_law_buckles_a_ball_at_one_load_for_all_azimuthal_wavenumbers_of_a_degree():
    def load(n):
        """By the second variation of Helfrich's energy, and Kelvin's stiffness of a ball."""
        return 0.1 * n * (n + 1) / 2 + (2 * n**2 + 4 * n + 3) / (n * (2 * n + 1) * (n + 2))

    model = patterns.ball(ec.CustomBending(tolman, k=0.1, moment=0.0), 0.15, kappa=math.inf)
    result = solve(model, ec.Ramp("moment", 0.95, at_critical="stay"), azimuthal=[1, 2, 3])
    found = {point["wavenumber"]: point["value"] for point in result.critical_points}
    assert found == approx({0: load(2), 2: load(2), 1: load(3), 3: load(3)}, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("turn", [0.0, 0.7])
def test_a_sector_between_inclined_mirrors_is_the_whole_disc(tmp_path, turn):
    ends = [(math.cos(angle), math.sin(angle)) for angle in (turn, turn + math.pi / 3)]
    mesh = geo_mesh(
        tmp_path,
        "Point(1) = {0, 0, 0};"
        + "".join(f"Point({i}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(ends, 2))
        + "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1:3};"
        'Plane Surface(1) = {1}; Physical Surface("disc") = {1}; Physical Curve("a") = {1};'
        'Physical Curve("b") = {3}; Physical Curve("surface") = {2};',
        size=0.15,
    )
    planes = [ec.Symmetry(on=name) for name in "ab"]
    model = ec.Model(mesh, RUBBER, ec.SteigmannOgden(2.0, 1.0), planes, geometry="plane-strain")
    assert not solve(model).summary["warnings"]
    # The energy is π (a² − 1 − 2 ln a + 4 U(a²)) + 2πa (1 + (1/a − 1)²).
    radius = brentq(lambda a: 2 * a + 4 * a**3 - 6 / a + 4 - 2 / a**2, 0.5, 1)
    assert patterns.mean_radius(model) == approx(radius, rel=1e-5)


@pytest.mark.full_size
def test_a_ball_in_3d():
    solve(model := patterns.ball(SKIN, 0.35, "3d"))
    radii = np.linalg.norm(model.positions("surface"), axis=1)
    assert radii == approx(0.900171, rel=1e-3)


def curled(mesh, clamped, top="ymax", supports=(), geometry="plane-strain"):
    """2H per c₀ along the middle of the top, by x."""
    law = ec.Helfrich(1.0, 1e-5, on=top, clamped=clamped)
    result = solve(ec.Model(mesh, RUBBER, law, supports, geometry=geometry), keep_fields=True)
    assert not result.summary["warnings"]
    x, H = result.field("points"), result.field("mean_curvature")[:, 0]
    on_top = x[:, mesh.dim - 1] > 1 - 1e-9
    return 2 * H[on_top][x[on_top, 0].argsort()] / 1e-5


@pytest.mark.full_size
def test_a_free_edge_carries_no_moment_and_a_clamped_one_all():
    mesh = ec.box_mesh((10, 1), (40, 6))
    free = curled(mesh, False)
    assert free[len(free) // 2] == approx(1 / (1 + STRIP), rel=1e-4)
    assert free[[0, -1]] == approx([1, 1], rel=0.03)
    assert np.abs(curled(mesh, True)).max() < 1e-4


@pytest.mark.full_size
@pytest.mark.parametrize("simplices", [False, True])
def test_a_clamped_edge_in_3d_keeps_its_slope_as_a_mirror_does(simplices):
    mesh = ec.box_mesh((6, 0.5, 1), (12, 1, 2), simplices=simplices)
    supports = [ec.Symmetry(on="ymin"), ec.Symmetry(on="ymax"), ec.Roller(on="xmin")]
    bend = curled(mesh, "xmin", "zmax", supports, "3d")
    assert bend[0] == approx(1 / (1 + STRIP), rel=1e-3)
    assert bend[-1] == approx(1, rel=0.1)


@pytest.mark.slow
def test_a_sharp_edge_is_refused_unless_each_face_has_its_own_term():
    def pulled(laws, count):
        supports = mirrors("xy")
        mesh = ec.box_mesh((1, 1), (count, count))
        return solve(
            ec.Model(mesh, RUBBER, [ec.Fluid(0.1), *laws], supports, geometry="plane-strain")
        )

    with pytest.raises(ec.InputError, match=r"surface2: .* sharp edge near \(1, 1\)"):
        pulled([ec.Helfrich(0.01)], 16)
    by_face = pulled([ec.Helfrich(0.01, on=face) for face in ("xmax", "ymax")], 16)
    assert not by_face.summary["warnings"]


INCLUSION = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; Point(4) = {3, 0, 0};
Point(5) = {0, 3, 0}; Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Line(4) = {2, 4}; Circle(5) = {4, 1, 5}; Line(6) = {5, 3};
Curve Loop(1) = {1, 2, 3}; Curve Loop(2) = {4, 5, 6, -2};
Plane Surface(FIRST) = {1}; Plane Surface(3 - FIRST) = {2};
Physical Surface("in") = {FIRST}; Physical Surface("out") = {3 - FIRST};
Physical Curve("skin") = {2}; Physical Curve("cut") = {1, 4};
"""


@pytest.mark.full_size
@pytest.mark.parametrize("first", ["1", "2"])
def test_an_interface_is_convex_from_whichever_side_its_facets_are_seen(tmp_path, first):
    mesh = geo_mesh(tmp_path, INCLUSION.replace("FIRST", first), size=0.2)
    law = ec.Helfrich(0.5, 1.0, 1.0, on="skin")
    gels = [ec.NeoHookean(1.0, math.inf, on=part) for part in ("in", "out")]
    model = ec.Model(mesh, gels, law, ec.Symmetry(on="cut"), geometry="axisymmetric")
    result = solve(model, keep_fields=True)
    H = result.field("mean_curvature")
    assert H[H != 0] == approx(1, rel=1e-3)
    # Nothing moves, so the energy is that of a unit sphere.
    assert result["surface_energy"][0] == approx(4 * math.pi * 1.25, rel=1e-4)


@pytest.mark.slow
def test_derivatives_with_free_and_clamped_edges():
    law = ec.SteigmannOgden(0.3, 0.2, on="ymax", clamped="xmin", rest_stretch=1.2)
    model = ec.Model(ec.box_mesh((2, 1), (3, 2)), RUBBER, law, geometry="plane-strain")
    assert_derivatives_match(model, 0.05)


@pytest.mark.full_size
def test_a_bent_surface_holds_on_the_tiny_cells_under_a_contact_line():
    """A bending energy per area at rest would make them collapse along the surface."""
    drop = wetting.model(1.0, 90.0, 1.0, 0.3, 0.3, 0.1)
    bulk, wet, dry, base, side, load = drop.terms.values()
    laws = [wet, dry, ec.SteigmannOgden(1e-4, on="top")]
    model = ec.Model(drop.mesh, bulk, laws, [base, side], load, parameters={"drop_tension": 0.1})
    result = solve(model, keep_fields=True)
    assert result["stable"].all() and not result.summary["warnings"]
    # The curvature under a straight line force on a half-space, at small strain.
    peak = 0.1 / math.pi * quad(lambda q: q / (2 + 0.3 * q + 1e-4 * q**3), 0, math.inf)[0]
    assert 2 * result.field("mean_curvature").max() == approx(peak, rel=0.05)


@pytest.mark.slow
def test_a_fit_finds_the_bending_modulus_and_the_curvature():
    gammas = np.linspace(0, 1, 6)
    shifts = [patterns.ball_radius(gamma, 0.8, 1.3) - 1 for gamma in gammas]
    data = ec.Data({"gamma": gammas, "shift": shifts}, {"gamma": "gamma", "probes.rim.x": "shift"})
    model, stage = patterns.ball(ec.Helfrich(0.5, 1.0), 0.1), ec.Ramp("gamma", 1.0)
    fit = ec.fit(model, stage, ["bending", "curvature"], data, probes={"rim": (1, 0)}, quiet=True)
    assert [own.value for own in fit.parameters.values()] == approx([0.8, 1.3], rel=2e-3)


CASE = """
[mesh]
file = "body.geo"
size = 0.3
[model]
geometry = "axisymmetric"
[bulk]
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[surface]]
on = "skin"
model = "helfrich"
bending = 0.5
curvature = 1.0
clamped = { x = 1, y = 0 }
[[support]]
on = "cut"
uy = 0.0
[[stage]]
parameter = "gamma"
to = 1.0
"""


@pytest.mark.full_size
def test_a_case_file_resumes_on_other_ranks_with_the_same_result(tmp_path):
    (tmp_path / "body.geo").write_text(INCLUSION.replace("FIRST", "2"))
    (tmp_path / "case.toml").write_text(CASE)
    run = ("run", "case.toml", "--no-plots", "--output")
    cli(*run, "whole", cwd=tmp_path)
    interrupt_case(tmp_path, "gamma", 0.3)
    (tmp_path / "cut").rename(tmp_path / "start")
    cli(*run, "parallel", ranks=3, cwd=tmp_path)
    cli(*run, "on", "--start", "start", ranks=3, cwd=tmp_path)
    cli(*run, "start", "--resume", ranks=3, cwd=tmp_path)
    whole = summary_of(tmp_path / "whole")
    for name in ("parallel", "start"):
        assert_same_run(whole, summary_of(tmp_path / name))
    last = summary_of(tmp_path / "on")["states"][-1]
    assert last["energy"] == approx(whole["states"][-1]["energy"], rel=1e-9)


def test_a_tension_that_is_left_out_leaves_its_name_to_another_law():
    def names(*surfaces):
        return set(short_names(name_terms({"surface": list(surfaces)}), ()).values())

    skin = ec.Helfrich(0.5)
    assert "gamma" in names(skin) and skin.gamma == 0
    assert {"gamma", "surface2.gamma"} <= names(ec.Fluid(1.0), skin)
    skin.assign("gamma", 0.3)  # As a sweep or a fit does, which must rename nothing.
    assert {"gamma", "surface2.gamma"} <= names(ec.Fluid(1.0), skin)
    assert "gamma" not in names(ec.Fluid(1.0), ec.Helfrich(0.5, gamma=0.0))
