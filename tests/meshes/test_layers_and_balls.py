"""Layers with films, ripples and notches, and whole balls, against their exact shapes."""

import math

import numpy as np
import pytest
from helpers import slow_after
from mesh_helpers import area, volume
from pytest import approx

import elastocap as ec
from elastocap.meshes import cells
from elastocap.meshes.refined import RefinedMesh, coarsest_subdivision

PLANE = {"geometry": "plane-strain"}
FEATURES = {"film": 0.25, "ripple": (0.03, 1.5), "notch": (0.1, 0.3)}


def height(x, ripple=(0, 1), notch=(0, 1), film=None):
    wave = ripple[0] * np.cos(2 * np.pi * x / ripple[1])
    return -wave - notch[0] * np.exp(-((x / notch[1]) ** 2))


def section(ripple=(0, 1), notch=(0, 1), film=None):
    """Return the area under the top of a layer of unit thickness, from x = 0 to 1."""
    wave = ripple[0] * ripple[1] / (2 * math.pi) * math.sin(2 * math.pi / ripple[1])
    return 1 - wave - notch[0] * notch[1] * math.sqrt(math.pi) / 2 * math.erf(1 / notch[1])


def nodes_on(mesh, region):
    cell, local = np.divmod(mesh.select(region, "facets"), mesh.facets_per_cell)
    on_facet = cells.facet_nodes(mesh.shape, mesh.degree)[local]
    return mesh.cell_nodes()[cell[:, None], on_facet].reshape(-1, 3)[:, : mesh.dim]


def has_vertex(mesh, point):
    corners = mesh.corners(mesh.select(None, "cells"), "cells")[..., : mesh.dim]
    return np.linalg.norm(corners - point, axis=2).min() < 1e-12


@pytest.mark.parametrize(
    ("geometry", "whole", "features"),
    slow_after(
        2,
        [
            ("plane-strain", True, FEATURES),
            ("axisymmetric", False, {"notch": (0.1, 0.02)}),
            ("plane-strain", False, {"ripple": (0.1, 0.4)}),
            ("plane-strain", True, {"film": 0.1}),
            ("3d", False, FEATURES),
            ("3d", True, {"film": 0.3}),
        ],
    ),
)
def test_a_layer_has_its_exact_shape(geometry, whole, features):
    mesh = ec.layer_mesh(1, 1, geometry=geometry, whole=whole, **features)
    copies = 2 ** (mesh.dim - 1) if whole else 1
    assert volume(mesh) == approx(copies * section(**features), rel=1e-5)
    top = nodes_on(mesh, "top")
    assert top[:, -1] == approx(height(top[:, 0], **features), abs=1e-9)
    assert has_vertex(mesh, [0] * (mesh.dim - 1) + [height(0, **features)])
    cuts = [] if whole or geometry == "axisymmetric" else ["xmin", "ymin"][: mesh.dim - 1]
    axis = [ec.Where(x=0)] * (geometry == "axisymmetric")
    faces = ["top", "bottom", "side", *cuts, *axis]
    assert area(mesh) == approx(sum(area(mesh, face) for face in faces))
    if film := features.get("film"):
        assert volume(mesh, "film") == approx(copies * film, rel=1e-4)
        assert volume(mesh, "film") + volume(mesh, "substrate") == approx(volume(mesh))
        interface = nodes_on(mesh, "interface")
        assert interface[:, -1] == approx(height(interface[:, 0], **features) - film, abs=1e-9)
    if whole:
        assert nodes_on(mesh, "xmin")[:, 0] == approx(-1)
        assert nodes_on(mesh, "xmax")[:, 0] == approx(1)


def test_a_notch_keeps_its_shape_as_the_cells_are_divided():
    notch = (2e-8, 2e-8)
    given = ec.layer_mesh(1e-6, 2e-6, notch=notch, **PLANE)
    coarsest = coarsest_subdivision(given)
    finer = coarsest.refined_to(coarsest, coarsest.volumes / 4)
    errors = []
    for exact in (given, given.curved(4)):
        x, y = nodes_on(RefinedMesh(given, exact, finer, 2), "top").T
        errors.append(np.abs(y - height(x, notch=notch)).max() / notch[0])
    assert errors[0] < 2e-3 and errors[1] < errors[0] / 30


@pytest.mark.parametrize(
    ("geometry", "point"),
    slow_after(1, [("plane-strain", [1, -0.5]), ("3d", [1, 0.2, -0.5]), ("3d", [0.5, 1, -1])]),
)
def test_a_layer_that_is_refined_at_one_side_can_repeat(geometry, point):
    refine = {"at": point, "size": 0.1}
    mesh = ec.layer_mesh(1, 1, geometry=geometry, whole=True, refine=refine, notch=(0.1, 0.4))
    supports = [ec.Periodic(on=[f"{axis}min", f"{axis}max"]) for axis in "xy"[: mesh.dim - 1]]
    repeats = [support.repeat("cell", mesh) for support in supports]
    assert not all(repeat.match for repeat in repeats)
    mesh = mesh.repeating([repeat.shift for repeat in repeats])
    assert all(support.repeat("cell", mesh).match for support in supports)
    assert has_vertex(mesh, point)


@pytest.mark.parametrize("towards", [None, "pole", "flank"])
@pytest.mark.parametrize(
    ("geometry", "centre", "exact"),
    slow_after(
        2,
        [
            ("plane-strain", [3, 1], 4 * math.pi),
            ("axisymmetric", [0, -5], 2 * math.pi),
            ("3d", [1, 2, 3], 32 * math.pi / 3),
        ],
    ),
)
def test_a_whole_ball_has_its_poles_as_vertices(geometry, centre, exact, towards):
    up = np.eye(len(centre))[-1]
    point = centre + 2 * (up if towards == "pole" else 0.6 * np.eye(len(centre))[0] - 0.8 * up)
    refine = [{"at": point, "size": 0.2}] if towards else []
    mesh = ec.sphere_mesh(
        0.8, radius=2, geometry=geometry, whole=True, centre=centre, refine=refine
    )
    assert volume(mesh) == approx(exact, rel=1e-3)
    assert np.linalg.norm(nodes_on(mesh, "surface") - centre, axis=1) == approx(2, rel=1e-12)
    assert all(
        has_vertex(mesh, x) for x in [centre + 2 * up, centre - 2 * up] + [point] * len(refine)
    )
    on_axis = 4 * (geometry == "axisymmetric")
    assert area(mesh) == approx(area(mesh, "surface") + on_axis)
    if geometry != "axisymmetric" and towards != "flank":
        x = np.sort(mesh.cell_nodes()[..., 0].mean(axis=1)) - centre[0]
        assert x == approx(-x[::-1], abs=1e-12)


@pytest.mark.parametrize("refine", [[], {"at": [2, 4], "size": 0.1}])
def test_a_quarter_of_a_disc_is_cut_at_its_centre(refine):
    mesh = ec.sphere_mesh(0.3, centre=[2, 3], refine=refine, **PLANE)
    assert volume(mesh) == approx(math.pi / 4, rel=1e-4)
    assert nodes_on(mesh, "xmin")[:, 0] == approx(2) and nodes_on(mesh, "ymin")[:, 1] == approx(3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ec.layer_mesh(1, 1, whole=True), "whole already"),
        (lambda: ec.layer_mesh(1, 1, film=0.5, notch=(0.5, 1)), "less than the thickness"),
        (lambda: ec.layer_mesh(1, 1, notch=0.1), r"notch = \[depth, width\]"),
        (lambda: ec.layer_mesh(1, 1, ripple=(0.1, 0)), "wavelength"),
        (lambda: ec.layer_mesh(1, 1, ripple=(1e-9, 1e-8)), "ripple is too fine"),
        (lambda: ec.layer_mesh(1, 1, notch=(0.1, 1e-9)), "notch is too fine"),
        (lambda: ec.layer_mesh(1, 1, film=1e-4, geometry="3d"), "film is too fine"),
        (lambda: ec.sphere_mesh(1, geometry="axisymmetric", centre=[1, 0]), "on the axis"),
        (lambda: ec.sphere_mesh(1, centre=[1, 0]), "3 numbers"),
    ],
)
def test_impossible_shapes_are_refused(build, cause):
    with pytest.raises(ec.InputError, match=cause):
        build()
