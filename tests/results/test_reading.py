"""Outlines, samples and PyVista meshes against closed forms."""

import math
from functools import partial

import numpy as np
import pytest
from helpers import ROOT, RUBBER, cli, geo_mesh, mirrors, slow_after
from numpy.testing import assert_allclose
from pytest import approx

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder

solve = partial(ec.solve, quiet=True, plots=False)
INCLUSION = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("core") = {2}; Physical Surface("shell") = {3};
Physical Curve("skin") = Boundary{ Surface{2}; };
"""


def hollow_ball(scale=1.0, **options):
    """Incompressible, and shrunk by the tension of its inner wall."""
    mesh = ec.hollow_ball_mesh(0.07 * scale, inner_radius=scale, outer_radius=2 * scale)
    energies = ec.NeoHookean(1.0, math.inf), ec.Fluid(0.3 * scale, on="inner")
    return solve(ec.Model(mesh, *energies, mirrors("y")), **options)


def ball_stress(radius, inner):
    """The radial stress at a radius at rest, from the free outer wall inwards."""

    def potential(R):
        stretch = (1 + (inner**3 - 1) / R**3) ** (1 / 3)
        return 2 / stretch + 1 / (2 * stretch**4)

    return potential(radius) - potential(2.0)


@pytest.fixture(scope="module")
def inner_radius():
    from scipy.optimize import brentq

    return brentq(lambda r: ball_stress(1.0, r) - 2 * 0.3 / r, 0.5, 1.0)


@pytest.mark.parametrize("scale", [1.0, 1e-6])
def test_the_outline_of_a_hollow_has_the_normal_and_curvature_of_its_sphere(scale, inner_radius):
    wall = hollow_ball(scale).outline("inner")
    radius = inner_radius * scale
    assert_allclose(np.linalg.norm(wall.points, axis=1), radius, 1e-4)
    assert_allclose(wall.normal, -wall.points / radius, atol=2e-3)
    assert_allclose([wall.curvature, wall.hoop_curvature], -1 / radius, 2e-2)
    angles = np.arctan2(*wall.points.T)  # From the pole, so that the body is on the left.
    assert_allclose(wall.arc_length, radius * angles, atol=1e-4 * scale)


def test_the_whole_surface_leaves_out_the_axis_and_the_mirror():
    surface = hollow_ball().outline()
    radii = np.linalg.norm(surface.reference, axis=1)
    assert_allclose(radii, 1 + surface.piece)
    assert (np.sign(surface.curvature) == 2 * surface.piece - 1).all()


@pytest.mark.parametrize("way", ["memory", "loaded"])
def test_samples_of_a_hollow_ball(way, inner_radius, tmp_path):
    result = hollow_ball(output=None if way == "memory" else tmp_path)
    result = result if way == "memory" else ec.Result.load(tmp_path)
    R, angles = np.linspace(1, 2, 30), np.linspace(0, math.pi / 2, 30)
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    r = (R**3 + inner_radius**3 - 1) ** (1 / 3)
    radial = ball_stress(R, inner_radius)
    hoop = radial + (r / R) ** 2 - (R / r) ** 4
    for points, deformed in [(R[:, None] * outward, False), (r[:, None] * outward, True)]:
        found = result.sample(points, deformed=deformed)
        assert_allclose(found.reference, R[:, None] * outward, atol=1e-4)
        assert_allclose(found.displacement, (r - R)[:, None] * outward, atol=1e-4)
        assert_allclose(found.stretches.T, [(R / r) ** 2, r / R, r / R], 1e-2)
        assert_allclose(found.stress[:, 2, 2], hoop, atol=0.05)
        assert_allclose(found.pressure, -(radial + 2 * hoop) / 3, atol=0.05)
    wall = result.sample_surface(outward, "inner")
    assert_allclose(wall.stretches, inner_radius, 2e-3)
    assert_allclose(wall.tensions, 0.3, 1e-4)
    assert_allclose(result.sample_surface(2 * outward).tensions, 0)


@pytest.mark.parametrize(
    ("geometry", "degree"), slow_after(1, [("axisymmetric", 3), ("axisymmetric", 1), ("3d", 2)])
)
def test_a_stretched_cylinder_has_its_own_tension_in_each_direction(geometry, degree):
    model = cylinder.model(1.4, 0.3, 4.0, 2.0, (3, 2), degree, geometry)
    result = solve(model, ec.Ramp("gamma", 0.5, report=[0.1 + 0.2]))
    radius = reference.homogeneous_cylinder(1.4, 0.3, 0.3, 4.0)[0]
    point = (1.0, 0.7) if model.mesh.dim == 2 else (0.6, 0.8, 0.7)
    found = result.sample_surface(point, "mantle", result.at(gamma=0.3))
    stretches = np.array([1.4, radius])
    tensions = 0.3 + 0.3 * stretches**2 / (np.linalg.norm(stretches) * stretches.prod())
    assert_allclose([found.stretches, found.tensions], [stretches, tensions], 1e-3)
    on_axis = result.sample(np.eye(model.mesh.dim)[-1], result.at(gamma=0.3))
    assert_allclose(on_axis.stretches, [1.4, radius, radius], 1e-3)


def test_stress_and_tension_jump_where_they_should():
    """Two layers are stretched side by side, and only the top carries a tension."""
    bulk = [
        ec.NeoHookean(mu, math.inf, on=ec.Where(y=span)) for mu, span in [(1, [0, 1]), (5, [1, 2])]
    ]
    supports = [*mirrors("xy"), ec.Support(on="xmax", ux=0.5)]
    mesh, skin = ec.box_mesh((1, 2), (2, 4)), ec.Fluid(0.2, on="ymax")
    result = solve(ec.Model(mesh, bulk, skin, supports, geometry="plane-strain"))
    stress = result.sample([(0.3, 0.999), (0.3, 1.0), (0.3, 1.001)]).stress[:, 0, 0]
    assert stress == approx(np.array([1, 1, 5]) * (1.5**2 - 1.5**-2))
    tensions = [result.sample_surface((1, 2), side).tensions[0] for side in ("ymax", "xmax")]
    assert tensions == approx([0.2, 0.0])


def test_a_closed_interface_runs_anticlockwise(tmp_path):
    mesh = geo_mesh(tmp_path, INCLUSION, size=0.3)
    result = solve(ec.Model(mesh, RUBBER, ec.Fluid(0.2, on="skin"), geometry="plane-strain"))
    for region in ("skin", "boundary"):
        curve = result.outline(region)
        radius = np.linalg.norm(curve.points, axis=1).mean()
        assert (curve.points[0] == curve.points[-1]).all() and not curve.piece.any()
        assert curve.arc_length[-1] == approx(2 * math.pi * radius, rel=1e-4)
        assert_allclose(curve.normal, curve.points / radius, atol=2e-3)
        assert_allclose(curve.curvature, 1 / radius, 2e-2)
    assert result.sample_surface((0.6, 0.8)).tensions == approx([0.2, 0.2], rel=1e-3)


@pytest.mark.parametrize("degree", slow_after(1, [2, 1, 3]))
def test_a_pyvista_mesh_has_the_deformed_volume_and_the_fields(degree):
    mesh = ec.box_mesh((1, 1, 1), (1, 1, 2), simplices=degree != 2)
    supports = [*mirrors("xyz"), ec.Support(on="zmax", uz=0.3)]
    result = solve(ec.Model(mesh, RUBBER, [], supports, degree=degree))
    grid = result.to_pyvista()
    assert grid.extract_surface(algorithm="dataset_surface").volume == approx(grid["J"].mean())
    assert grid.bounds.z_max == approx(1.3)
    assert result.to_pyvista(deformed=False).bounds.z_max == approx(1.0)


def test_a_run_in_the_first_format_is_read_by_rules():
    result = ec.Result.load(ROOT / "tests/fixtures/format-1/run")
    radius = reference.homogeneous_cylinder(1.2, result["gamma"][-1], 0, 4.0)[0]
    mantle = result.outline(ec.Where(x=1))
    assert_allclose(mantle.hoop_curvature, 1 / radius, 1e-6)
    assert_allclose(mantle.arc_length, mantle.points[:, 1], atol=1e-7)
    assert result.sample((0.5, 1.0)).stretches == approx([1.2, radius, radius])
    assert result.sample_surface((1.0, 1.0)).tensions == approx([result["gamma"][-1]] * 2)
    with pytest.raises(ec.InputError, match="without the names of its regions"):
        result.outline("mantle")


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (
            lambda result: result.sample([(0.5, 1), (3, 1), (4, 1)]),
            r"\(3, 1\) lies outside.*1 more",
        ),
        (lambda result: result.sample((9, 9)), "lies outside"),
        (lambda result: result.sample((0.5, 1, 0)), "2 coordinates"),
        (lambda result: result.sample((0.5, math.nan)), "not a finite number"),
        (lambda result: result.sample_surface((0.5, 1), "mantle"), "off the surface"),
        (lambda result: result.outline("mantel"), "Did you mean 'mantle'"),
        (lambda result: result.outline(ec.Where(x=7)), "holds no facets"),
        (lambda result: result.outline("mantle", 5), "one of this run's 1 states"),
        (lambda result: result.at(stretch=1 + 1e-9), "no state has"),
    ],
)
def test_a_question_without_an_answer_is_refused(read, cause):
    with pytest.raises(ec.InputError, match=cause):
        read(solve(cylinder.model(length=2.0, cells=(2, 2), degree=2)))


@pytest.mark.full_size
@pytest.mark.parametrize("output", [None, "out"])
def test_one_of_three_ranks_alone_reads_what_a_single_one_does(output, tmp_path):
    script = f"""
import elastocap as ec, numpy as np
mesh = ec.box_mesh((1, 2), (4, 4), simplices=True)
bulk = [ec.NeoHookean(1 + y, 4, on=ec.Where(y=[y, y + 1])) for y in (0, 1)]
model = ec.Model(mesh, bulk, ec.Isotropic(0.1, 0.1), ec.Support(on="ymin"), geometry="axisymmetric")
result = ec.solve(model, output={output!r}, overwrite=True, plots=False)
if mesh.comm.rank == mesh.comm.size - 1:
    curve = result.outline(["xmax", "ymax"])
    parts = curve, result.sample([(0.5, 1), (0.3, 0.2)]), result.sample_surface(curve.reference)
    arrays = [array.ravel() for part in parts for array in vars(part).values()]
    np.save(f"{{mesh.comm.size}}.npy", np.concatenate(arrays))
"""
    for ranks in (1, 3):
        cli(program=["-c", script], ranks=ranks, cwd=tmp_path)
    assert_allclose(np.load(tmp_path / "3.npy"), np.load(tmp_path / "1.npy"), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("base", [0.0, "0"])
def test_a_parameter_answers_to_its_full_name(base, tmp_path):
    ends = [ec.Support(on="bottom", uy=base), ec.Support(on="top", uy=0.0, name="grip")]
    skin = ec.Ogden(alpha=[0.1, 0.2], exponent=[2, 3], name="skin 1.5")
    model = ec.Model(ec.cylinder_mesh(2, (1, 2)), ec.NeoHookean(1.0, 4.0), skin, ends)
    solve(model, ec.Ramp("grip.uy", 0.5), output=tmp_path)
    result = ec.Result.load(tmp_path)
    assert result["grip.uy"][[0, -1]].tolist() == [0, 0.5]
    assert result.at(**{"grip.uy": 0.5}) == result.states[-1]
    assert [result["skin 1.5.alpha2"][0], result["parameters.bulk.mu"][0]] == [0.2, 1]
    with pytest.raises(ec.InputError, match="unknown result"):
        result["grip.mu"]
