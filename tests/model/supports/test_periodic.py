"""Faces that repeat each other."""

import math

import numpy as np
import pytest
from helpers import (
    RUBBER,
    assert_derivatives_match,
    geo_mesh,
    solve,
)
from pytest import approx

import elastocap as ec
from elastocap import reference

GEL = ec.NeoHookean(1.0, math.inf)
# No two faces get the same cells unless they are told to.
POROUS = {
    2: "Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.3, 0.4, 0, 0.2};"
    "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
    3: "Box(1) = {0, 0, 0, 1, 1, 1}; Sphere(2) = {0.35, 0.4, 0.45, 0.25};"
    "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }",
}


def repeats(axes, **more):
    return [ec.Periodic(on=[f"{axis}min", f"{axis}max"], name=axis, **more) for axis in axes]


def stress(stretch, J):
    """The nominal one of RUBBER along a principal stretch."""
    return stretch - 1 / stretch + 2 * (J**2 - 1) / stretch


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_cell_that_repeats_every_way_stretches_evenly(dim, solver):
    sizes, stretches = [1, 2, 3][:dim], [1.2, 0.9, 1.1][:dim]
    supports = [repeats(axis, stretch=s)[0] for axis, s in zip("xyz", stretches, strict=False)]
    mesh = ec.box_mesh(sizes, [3] * dim, simplices=True)
    geometry = "3d" if dim == 3 else "plane-strain"
    model = ec.Model(mesh, RUBBER, (), supports, geometry=geometry)
    (state,) = solve(model, solver=solver).states
    J, volume = math.prod(stretches), math.prod(sizes)
    for axis, size, stretch in zip("xyz", sizes, stretches, strict=False):
        assert state["reports"][axis]["force"] == approx(stress(stretch, J) * volume / size)
    assert (state["volume"], state["area"], state["stable"]) == (approx(J * volume), 0, True)


def sheared(supports, loads=(), **options):
    mesh = ec.box_mesh((2, 3), (2, 2), simplices=True)
    return ec.Model(mesh, RUBBER, (), supports, loads, geometry="plane-strain", **options)


def test_a_cell_is_sheared_and_stretched_along_both_shifts():
    supports = [*repeats("x", stretch=1.2, shear=0.1), *repeats("y")]
    result = solve(
        sheared(supports), ec.Ramp("y.shear", 0.7), probes={"low": (0, 0), "high": (2, 3)}
    )
    state, F = result.states[-1], np.array([[1.2, 0.7], [0.1, 1.0]])
    P = F + (2 * (np.linalg.det(F) ** 2 - 1) - 1) * np.linalg.inv(F).T
    assert np.subtract(state["probes"]["high"], state["probes"]["low"]) == approx(
        (F - np.eye(2)) @ [2, 3]
    )
    assert state["reports"]["x"] == approx({"force": 3 * P[0, 0], "shear_force": 3 * P[1, 0]})
    assert state["reports"]["y"] == approx({"force": 2 * P[1, 1], "shear_force": 2 * P[0, 1]})
    assert result["stable"].all()


def test_a_shear_in_3d_is_a_vector():
    supports = [*repeats("xy"), *repeats("z", shear=[0.0, -0.2, 0])]
    model = ec.Model(
        ec.box_mesh((1, 2, 3), (1, 1, 1), simplices=True), RUBBER, (), supports, degree=1
    )
    result = solve(model, ec.Ramp("shear1", 0.5))
    assert result["reports.z.shear_force"][-1] == approx([1.0, -0.4, 0], abs=1e-9)
    assert result["energy"][-1] == approx(6 * (0.5**2 + 0.2**2) / 2)


def test_a_shear_is_fitted():
    stretches = np.array([1.0, 1.1, 1.2])
    data = {"x.stretch": stretches, "reports.y.shear_force": np.full(3, 2 * 0.4)}
    model = sheared([*repeats("x"), *repeats("y", shear=0.1)])
    fit = ec.fit(
        model,
        ec.Ramp("x.stretch", 1.2),
        ["y.shear"],
        ec.Data(data, {key: key for key in data}),
        quiet=True,
    )
    assert fit.parameters["y.shear"].value == approx(0.4, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: sheared(repeats("x", shear=[0, 0.1, 0])), "is one number, not a vector"),
        (lambda: sheared(repeats("x", shear="0.1 * y")), "formula in the parameters alone"),
        (lambda: sheared(repeats("xy", shear=1.5)), "turn the cell inside out"),
        (lambda: sheared([*repeats("x", shear=0.1), ec.Symmetry(on="ymin")]), "contradicts x"),
        (lambda: cube(repeats("x", shear=0.1)), "in 3D the shear of x is a vector"),
        (lambda: cube(repeats("x", shear=[0.1, 0.1, 0])), "must lie across its shift"),
        (lambda: solve(thread(), ec.Ramp("shear", 0.1)), "cannot shear an axisymmetric body"),
    ],
)
def test_a_shear_without_meaning_is_refused(model, cause):
    with pytest.raises(ec.InputError, match=cause):
        model()


def cube(supports):
    mesh = ec.box_mesh((1, 1, 1), (1, 1, 1), simplices=True)
    return ec.Model(mesh, RUBBER, (), supports, degree=1)


def thread():
    return ec.Model(ec.cylinder_mesh(1, (1, 1)), RUBBER, (), ec.Periodic(on=["bottom", "top"]))


@pytest.mark.parametrize(
    ("formula", "s", "stretch"),
    [
        ("1 / s", 1.0, 1.0),
        ("1 / s", 1.25, 0.8),
        ("s**-0.5", 4.0, 0.5),
        ("log(s - 1)", 4.0, math.log(3)),
        ("sqrt(s - 2)", 3.44, 1.2),
        ("s / (s - 1)", 5.0, 1.25),
        ("1 + 0.1 / (s - 1.5)", 2.0, 1.2),
    ],
)
@pytest.mark.parametrize("kind", ["periodic", "displacement", "grip"])
def test_a_formula_needs_no_value_away_from_its_parameters(kind, formula, s, stretch):
    supports = {
        "periodic": repeats("x", stretch=formula),
        "displacement": [ec.Support(on=["xmin", "xmax"], ux=f"({formula} - 1) * x")],
        "grip": [ec.Roller(on="xmin"), ec.Grip(on="xmax", ux=f"2 * ({formula} - 1)")],
    }[kind]
    result = solve(sheared([*supports, ec.Roller(on=["ymin", "ymax"])], parameters={"s": s}))
    assert result["volume"] == approx([6 * stretch])


def film(width, phase=0.0, supports=None):
    load = ec.Traction(ty=f"0.2 * sin(2 * pi * x + {phase})", on="ymax")
    supports = supports or [*repeats("x"), ec.Support(on="ymin")]
    mesh = ec.box_mesh((width, 1), (4 * width, 3))
    return ec.Model(mesh, GEL, ec.Fluid(0.1), supports, load, geometry="plane-strain")


@pytest.mark.slow
def test_where_the_cell_is_cut_and_how_often_it_repeats_do_not_matter():
    single = solve(film(1)).states[0]
    for width, phase, solver in [(1, math.pi / 2, "direct"), (2, 0, "iterative")]:
        other = solve(film(width, phase), solver=solver).states[0]
        assert other["energy"] == approx(width * single["energy"], rel=1e-8)
        assert other["max_displacement"] == approx(single["max_displacement"], rel=1e-7)
    assert_derivatives_match(film(1), 0.05)


def test_a_grip_shears_a_periodic_layer_simply():
    supports = [*repeats("x"), ec.Support(on="ymin"), ec.Grip(on="ymax", fx=1.0, name="grip")]
    model = ec.Model(ec.box_mesh((2, 1), (2, 2)), RUBBER, (), supports, geometry="plane-strain")
    (state,) = solve(model, probes={"side": (2, 0.25)}).states
    assert state["probes"]["side"] == approx([0.125, 0], abs=1e-9)
    assert state["reactions"]["support2"] == approx([-1, 0, 0], abs=1e-9)
    assert state["reports"]["x"]["force"] == approx(0, abs=1e-9)


@pytest.mark.slow
def test_an_endless_thread_beads_in_a_pair_of_whole_waves():
    ends = ec.Periodic(on=["bottom", "top"], stretch=1.2)
    model = ec.Model(ec.cylinder_mesh(20, (3, 20)), RUBBER, ec.Fluid(0.0), ends)
    result = solve(model, ec.Ramp("gamma", 8.0, at_critical="stop"), azimuthal=[1, 2])
    (onset,) = result.critical_points
    assert onset["value"] == approx(reference.cylinder_onset(1.2, 0, 4.0, 10), rel=1e-4)
    assert onset["multiplicity"] == 2
    force = reference.homogeneous_cylinder(1.2, onset["value"])[1]
    assert onset["reports"]["support"]["force"] == approx(force, rel=1e-6)


def porous(folder, dim, stretch):
    size, fine = (0.15, 0.03) if dim == 2 else (0.35, 0.15)
    refine = [{"at": [0.1] * dim, "size": fine}]
    mesh = geo_mesh(folder, 'SetFactory("OpenCASCADE");' + POROUS[dim], size=size, refine=refine)
    faces = [[ec.Where(**{axis: end}) for end in (0, 1)] for axis in "xyz"[:dim]]
    supports = [ec.Periodic(on=faces[0], stretch=stretch, name="x")]
    supports += [ec.Periodic(on=pair) for pair in faces[1:]]
    return ec.Model(mesh, RUBBER, (), supports, geometry="3d" if dim == 3 else "plane-strain")


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_geometry_is_meshed_to_match_and_the_force_is_the_energys_slope(dim, tmp_path):
    ramp = ec.Ramp("x.stretch", 1.101, report=[1.1])
    result = solve(porous(tmp_path, dim, 1.099), ramp, errors=dim == 2)
    slope = (result["energy"][-1] - result["energy"][0]) / 0.002
    middle = result.at(**{"x.stretch": 1.1})
    assert middle["reports"]["x"]["force"] == approx(slope, rel=1e-5)
    assert dim == 3 or 0 < middle["errors"]["reports.x.force"] < 1e-2 * slope


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "faces"),
    [
        (
            lambda refine: ec.layer_mesh(1, 2, geometry="plane-strain", refine=refine),
            ["xmin", "side"],
        ),
        (lambda refine: ec.tube_mesh(2, 0.3, refine=refine), ["bottom", "top"]),
    ],
)
def test_graded_builders_match_their_faces(build, faces):
    mesh = build([{"on": faces[0], "size": 0.05}])
    model = ec.Model(mesh, GEL, (), ec.Periodic(on=faces, stretch=1.5))
    is_plane = model.geometry == "plane-strain"
    force = 1.5 - 1.5**-3 if is_plane else 3 * np.pi * (1.5 - 1.5**-2)
    assert solve(model)["reports.support.force"][0] == approx(force)


def test_faces_that_do_not_match_are_refused():
    mesh = ec.box_mesh((1, 1), (2, 2))
    nodes = mesh.dolfinx.geometry.x
    nodes[(nodes[:, 0] == 1) & np.isclose(nodes[:, 1], 0.5), 1] = 0.6
    with pytest.raises(ec.InputError, match=r"faces of x do not match, as near \(1, 0"):
        ec.Model(mesh, RUBBER, (), repeats("x"), geometry="plane-strain")


@pytest.mark.parametrize(
    ("supports", "cause"),
    [
        (lambda: ec.Periodic(on="xmin"), "needs two faces"),
        (lambda: ec.Periodic(on=["xmin", "xmin"]), "overlap"),
        (lambda: ec.Periodic(on=["xmin", "ymax"]), "do not match"),
        (lambda: [*repeats("x", stretch=1.1), ec.Support(on="ymin")], "ux of .* contradicts x"),
    ],
)
def test_what_cannot_repeat_is_refused(supports, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.Model(ec.box_mesh((1, 1), (2, 2)), RUBBER, (), supports(), geometry="plane-strain")
