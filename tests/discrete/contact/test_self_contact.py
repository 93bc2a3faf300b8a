"""A surface that meets itself, its mirror image or its periodic image."""

import numpy as np
import pytest
from helpers import RUBBER, geo_mesh, solve
from pytest import approx
from soft_bodies import uniaxial

import elastocap as ec


@pytest.mark.slow
def test_a_curling_strip_closes_a_ring_and_curls_no_further():
    mesh, clamp = ec.box_mesh((40, 1), (40, 2)), ec.Support(on="xmin")
    model = ec.Model(mesh, RUBBER, ec.Fluid(0.0, on="ymax"), clamp, geometry="plane-strain")
    result = solve(model, ec.Ramp("gamma", 0.1), probes={"tip": (40, 0.5)})
    # Beam theory, with the plane-strain modulus 10/3: the curvature 6γ/E closes a ring.
    is_closed = result["gamma"] > 1.05 * 2 * np.pi / 40 * (10 / 3) / 6
    assert is_closed.any() and result["probes.tip.x"][is_closed] == approx(-40, abs=0.1)
    assert not result["self_intersecting"].any()


@pytest.mark.slow
def test_a_slit_closes_across_the_periodic_faces(tmp_path):
    """A block stands on a thin strip that alone is tied, so it meets only its next image."""
    text = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 0.02};
    Rectangle(2) = {0.002, 0.02, 0, 1.996, 0.98};
    BooleanUnion{ Surface{1}; Delete; }{ Surface{2}; Delete; }
    Transfinite Curve{Curve In BoundingBox{-1, -1, -1, 3, 0.021, 1}} = 9;
    Transfinite Curve{Curve In BoundingBox{-1, -1, -1, 0.0021, 0.021, 1}} = 2;
    Transfinite Curve{Curve In BoundingBox{1.997, -1, -1, 3, 0.021, 1}} = 2;"""
    faces = ec.Periodic(on=[ec.Where(x=0), ec.Where(x=2)], name="cell")
    supports = [faces, ec.Support(on=ec.Where(y=0), uy=0)]
    model = ec.Model(
        geo_mesh(tmp_path, text, size=0.25), RUBBER, (), supports, geometry="plane-strain"
    )
    result = solve(model, ec.Ramp("stretch", 0.8))
    assert result["reports.cell.force"][-1] == approx(uniaxial(0.8 * 2 / 1.996)[0], rel=1e-2)


@pytest.mark.slow
def test_a_block_adheres_to_its_mirror_image():
    """Pulled off a mirror plane that a second body defines, the face pulls with the cohesive law.

    The energy of the closed contact is −W times its area.
    """
    block, post = ec.box_mesh((1, 1), (4, 4)), ec.shift_mesh(ec.box_mesh((1, 1), (1, 1)), [0, 3])
    supports = [ec.Symmetry(on="post.xmin"), ec.Support(on="block.xmax", ux="-d")]
    contact = ec.Contact(on="block.xmin", adhesion=0.01)
    mesh = ec.assemble_meshes(block=block, post=post)
    model = ec.Model(
        mesh, RUBBER, [], supports, contact, parameters={"d": 0}, geometry="plane-strain"
    )
    result = solve(model, ec.Ramp("d", 0.1))
    assert result["energy"][0] == approx(-0.01, rel=1e-3)
    assert result["reports.load.force"][-1] == approx(-uniaxial(0.9)[0], rel=2e-3)


@pytest.mark.slow
def test_the_faces_of_a_sharp_wedge_do_not_repel_each_other(tmp_path):
    text = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0.1, 0};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1:3};
    Plane Surface(1) = {1};"""
    mesh, clamp = geo_mesh(tmp_path, text, size=0.04), ec.Support(on=ec.Where(x=1))
    state = solve(
        ec.Model(mesh, RUBBER, [], clamp, ec.Contact(adhesion=0.01), geometry="plane-strain")
    ).states[0]
    assert state["max_displacement"] == state["energy"] == 0
