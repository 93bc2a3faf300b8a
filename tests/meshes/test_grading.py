"""These tests cover the layer, tube and hollow ball, and refinement towards points and regions."""

import math

import basix
import numpy as np
import pytest
from helpers import ROOT, slow_after
from pytest import approx

import elastocap as ec
from elastocap.cli.case_file import parse_case
from elastocap.meshes import cells


def volume(mesh):
    """Return the volume or area of the curved cells by Gauss quadrature."""
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 6)
    x = mesh.cell_nodes()[:, :, : mesh.dim]
    return (np.abs(cells.jacobians(mesh.shape, mesh.degree, x, points)) @ weights).sum()


def lengths(mesh, region):
    """Return the length of the first edge of each facet in `region`, and the facets' corners."""
    ends = mesh.corners(mesh.select(region, "facets"), "facets")
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), ends


@pytest.mark.parametrize("scale", [1.0, 3e-6])
def test_a_refined_point_is_a_vertex_and_cells_grow_from_it(scale):
    point = {"at": (0.7 * scale, 0), "size": 1e-5 * scale}
    mesh = ec.layer_mesh(500 * scale, 800 * scale, refine=point)
    sizes, ends = lengths(mesh, "top")
    distances = np.abs(ends[..., 0] - 0.7 * scale)
    assert distances.min() < 1e-14 * scale and mesh.cell_count < 2000
    expected = np.minimum(1e-5 * scale + 0.3 * distances.mean(axis=1), 250 * scale)
    assert sizes == approx(expected, rel=0.35)
    sizes_up_to_point = lengths(mesh, ec.Where(y=0, x=[0, 0.7 * scale]))[0]
    assert sizes_up_to_point.sum() == approx(0.7 * scale, rel=1e-12)
    assert volume(mesh) == approx(4e5 * scale**2)


def test_a_case_file_refines_along_a_rule():
    text = """
    bulk = { model = "neo-hookean", mu = 1.0, kappa = 1.0 }
    [mesh]
    shape = "layer"
    thickness = 2
    width = 9
    geometry = "plane-strain"
    refine = [{ on = { y = 0, x = [1, 2] }, size = 0.02 }]
    """
    mesh = parse_case(text, ROOT).make_mesh()
    assert lengths(mesh, ec.Where(y=0, x=[1, 2]))[0] == approx(0.02, rel=0.05)
    assert lengths(mesh, "xmin")[0].sum() == approx(2) and mesh.cell_count < 1000


SHAPES = [
    (lambda: ec.hollow_ball_mesh(0.2, outer_radius=30), math.pi / 4 * 899),
    (lambda: ec.tube_mesh(3, 0.3, inner_radius=2, outer_radius=40), 3 * 38),
    (lambda: ec.tube_mesh(3, 0.3, geometry="3d"), 3 * math.pi / 4 * 3),
    (lambda: ec.hollow_ball_mesh(0.3, outer_radius=4, geometry="3d"), math.pi / 6 * 63),
    (lambda: ec.tube_mesh(3, 0.4, refine={"on": "top", "size": 0.05}), 3),
    (
        lambda: ec.tube_mesh(3, 0.4, geometry="3d", refine={"at": (2, 0, 1), "size": 0.1}),
        3 * math.pi / 4 * 3,
    ),
]


@pytest.mark.parametrize(("make", "expected"), slow_after(3, SHAPES))
def test_hollow_bodies_have_their_volume_and_walls(make, expected):
    mesh = make()
    assert volume(mesh) == approx(expected, rel=2e-4)
    inner, outer = (lengths(mesh, wall)[1] for wall in ("inner", "outer"))
    radii = [np.linalg.norm(wall[..., :2], axis=2).max() for wall in (inner, outer)]
    assert radii[0] < radii[1]


@pytest.mark.slow
def test_a_geometry_is_refined_on_its_groups():
    geometry = ROOT / "tests/fixtures/inclusion.geo"
    mesh = ec.read_mesh(geometry, refine={"on": "interface", "size": 0.1}, scale=2.0)
    assert lengths(mesh, "interface")[0] == approx(0.2, rel=0.1)
    with pytest.raises(ec.InputError, match="Did you mean 'interface'"):
        ec.read_mesh(geometry, refine={"on": "interfase", "size": 0.1})


@pytest.mark.parametrize(
    ("refine", "cause"),
    [
        ({"at": (11, 0), "size": 0.1}, "outside the body"),
        ({"on": "top", "size": 1e-6}, "past the limit"),
        ({"at": (1, 0), "size": 1e-12}, "are below"),
        ({"at": (1, 0, 0), "size": 0.1}, "uses z"),
        ({"size": 0.1}, "either a point"),
        ({"at": (1, 0), "size": 0.1, "slop": 1}, "Did you mean 'slope'"),
    ],
)
def test_a_refinement_that_cannot_be_met_is_refused(refine, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.layer_mesh(1, 10, refine=refine)
