"""These tests refine cells by bisection, and coarsen them again."""

import math

import numpy as np
import pytest
from mesh_helpers import area, volume
from pytest import approx

import elastocap as ec
from elastocap.meshes.refined import RefinedMesh, coarsest_subdivision


def towards(mesh, point, rounds, start=None, shifts=()):
    """Return a subdivision of `mesh` that is refined towards `point`.

    Each round quarters the volumes of the cells nearest to the point, and lets all others coarsen.
    """
    coarsest = coarsest_subdivision(mesh)
    current = start or coarsest
    for _ in range(rounds):
        distances = np.linalg.norm(current.centres - point, axis=1)
        is_near = distances < 3 * distances.min()
        targets = current.volumes * np.where(is_near, 1 / 4, 1e9)
        current = coarsest.refined_to(current, targets, shifts)
    return current


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("size", [(3e-6, 1e-6), (3, 1, 2)])
def test_finer_cells_fill_the_body_and_keep_its_regions(size, simplices):
    given = ec.box_mesh(size, (3, 1, 2)[: len(size)], simplices=simplices)
    mesh = RefinedMesh(
        given, given, towards(given, np.multiply(size, (1 / 3, 1, 0)[: len(size)]), 4), 1
    )
    half = ec.Where(x=[0, size[0] / 3], y=size[1])
    assert mesh.subdivision.volumes.min() < mesh.subdivision.volumes.max() / 30
    assert volume(mesh) == approx(math.prod(size), rel=1e-12, abs=0)
    for region in (None, "xmin", "ymax", half):  # A hanging node would add to the outer facets.
        assert area(mesh, region) == approx(area(given, region), rel=1e-12, abs=0)


def test_a_moving_point_leaves_no_trail():
    given = ec.box_mesh((8, 1), (8, 1), simplices=True)
    left = towards(given, (1, 1), 8)
    right = towards(given, (7, 1), 8, start=left)
    assert left.volumes.min() < 1e-3 and right.volumes.min() < 1e-3
    assert right.volumes[right.centres[:, 0] < 3] == approx(1)


def test_a_curved_face_stays_curved():
    given = ec.sphere_mesh(0.7, geometry="axisymmetric")
    coarsest = coarsest_subdivision(given)
    finer = coarsest.refined_to(coarsest, coarsest.volumes / 16)
    errors = [
        abs(volume(mesh) / (math.pi / 4) - 1)
        for mesh in (given, RefinedMesh(given, given.curved(4), finer, 2))
    ]
    assert errors[1] < errors[0] / 50


def test_periodic_faces_keep_equal_cells():
    given = ec.box_mesh((2, 1), (2, 1))
    points = towards(given, (0, 0.4), 5, shifts=[np.array([2.0, 0, 0])]).points
    left, right = (np.sort(points[points[:, 0] == x, 1]) for x in (0, 2))
    assert len(left) > 5 and right == approx(left)
