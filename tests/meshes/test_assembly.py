"""Several bodies in one mesh, which must stay apart even where their nodes coincide."""

import math

import numpy as np
import pytest
from helpers import RUBBER, cli, interrupt_case, solve
from mesh_helpers import area, volume, write
from pytest import approx
from scipy.optimize import brentq

import elastocap as ec
from elastocap.cli.case_file import parse_case
from elastocap.discrete.constraints.holds import Link
from elastocap.discrete.constraints.ties import Ties
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.probes import Probe
from elastocap.discrete.transfer import MeshTransfer
from elastocap.meshes.refined import RefinedMesh, coarsest_subdivision
from elastocap.results import xdmf
from elastocap.results.pictures.sections import cut_section
from elastocap.results.stored_mesh import StoredMesh

PLANE = {"geometry": "plane-strain"}
BEADS = """
[mesh.small]
shape = "sphere"
geometry = "axisymmetric"
mesh_size = 0.5
whole = true
centre = [0, 1]
[mesh.large]
shape = "sphere"
geometry = "axisymmetric"
mesh_size = 1
radius = 2
whole = true
shift = [0, -2]
[[bulk]]
on = "small"
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[bulk]]
on = "large"
model = "neo-hookean"
mu = 2.0
kappa = 4.0
[[surface]]
on = ["small.surface", "large.surface"]
model = "fluid"
gamma = 0.0
[[stage]]
parameter = "gamma"
to = 1.0
report = [0.3, 0.6]
[probes]
small = [1, 1]
large = [2, -2]
[solver]
tolerance = 1e-5
"""


def stacked(dim=2, upper_cells=2):
    """Return the unit block "a" on top of the unit block "b". They meet at y = 0."""
    upper = ec.box_mesh([1] * dim, [upper_cells] * dim, simplices=True)
    lower = ec.box_mesh([1] * dim, [2] * dim, simplices=True)
    return ec.assemble_meshes(a=upper, b=ec.shift_mesh(lower, -np.eye(dim)[1]))


def refined_in_a(mesh, shifts=()):
    """Return the mesh with smaller cells in the corner of "a" at the origin."""
    coarsest = coarsest_subdivision(mesh)
    is_near = (np.linalg.norm(coarsest.centres, axis=1) < 0.6) & (coarsest.centres[:, 1] > 0)
    finer = coarsest.refined_to(coarsest, coarsest.volumes / np.where(is_near, 16, 1), shifts)
    return RefinedMesh(mesh, mesh, finer, 1)


def test_bodies_with_coinciding_nodes_keep_their_own_faces():
    given = stacked()
    for mesh in (given, refined_in_a(given)):
        assert mesh.piece_count == 2 and not mesh.warnings
        assert [volume(mesh, "a"), volume(mesh, "b")] == approx([1, 1])
        faces = [None, "a.boundary", "a.ymin", "b.ymax", ec.Where(y=0)]
        assert [area(mesh, face) for face in faces] == approx([8, 4, 1, 1, 2])
    assert len(mesh.select("b", "cells")) == 8 < len(mesh.select("a", "cells"))


def test_bodies_of_any_shape_and_order_keep_their_curved_faces():
    disc = ec.sphere_mesh(0.5, whole=True, centre=[0, 2], **PLANE)
    mesh = ec.assemble_meshes(disc=disc, box=ec.box_mesh((2, 1), (2, 1)))
    assert (mesh.shape, mesh.degree, mesh.geometry) == ("triangle", 2, "plane-strain")
    versions = [mesh.first_order(), mesh, mesh.curved(4)]
    errors = [abs(volume(version, "disc") - math.pi) for version in versions]
    assert errors[2] < errors[1] / 100 < errors[0] / 10_000
    for version in versions:
        assert (volume(version, "box"), area(version, "box.boundary")) == approx((2, 6))


@pytest.mark.slow
def test_bricks_and_files_are_assembled_and_nested(tmp_path):
    rod = ec.cylinder_mesh(1, (2, 1), geometry="3d")
    pair = ec.assemble_meshes(rod=rod, cap=ec.shift_mesh(ec.box_mesh([1] * 3, [2] * 3), [0, 0, 1]))
    block = ec.shift_mesh(ec.read_mesh(write(tmp_path / "block.msh")), [0, 0, -1])
    mesh = ec.assemble_meshes(pair=pair, block=block).curved(4)
    assert (pair.shape, mesh.shape, mesh.piece_count) == ("hexahedron", "tetrahedron", 3)
    volumes = [volume(mesh, name) for name in ("pair.rod", "pair.cap", "block.gel", "block.1")]
    assert volumes == approx([math.pi / 4, 1, 1.5, 1.5], rel=1e-4)
    assert (area(mesh, "block.70"), area(mesh, "pair.cap.boundary")) == approx((1.5, 6))


def test_periodic_faces_tie_each_body_to_itself():
    mesh = stacked()
    faces = [mesh.select(ec.Where(x=x), "facets") for x in (0, 1)]
    nodes = Nodes(mesh, 2, "plane-strain")
    ties = Ties(nodes, [Link("cell", *faces, np.eye(3)[0], None, None)])
    assert ties.sum_over_groups(np.ones(len(nodes.x)))[ties.tied] == approx(2)
    body = np.empty(len(nodes.x))
    body[nodes.of_cell] = mesh.pieces[:, None]
    assert ties.values_at_leaders(body) == approx(body)


@pytest.mark.slow
@pytest.mark.parametrize("upper_cells", [2, 4])
def test_periodic_faces_of_touching_bodies_are_refined_alike(upper_cells):
    mesh = refined_in_a(stacked(3, upper_cells), [np.eye(3)[0]])
    assert ec.Periodic(on=[["a.xmin", "b.xmin"], ["a.xmax", "b.xmax"]]).repeat("cell", mesh).match


@pytest.mark.slow
def test_a_section_through_touching_bodies_shows_both_outlines():
    mesh = stacked(3)
    nodes = Nodes(mesh, 1, "3d")
    arrays = {"points": nodes.x, "cells": xdmf.Grid.of(nodes).cells}
    shift = np.zeros_like(nodes.x)
    shift[nodes.of_cell, 1] = -mesh.pieces[:, None]
    cut = cut_section(StoredMesh(mesh.shape, 1, "3d", arrays), shift, shift[:, 1], (2, 0.3))
    assert np.linalg.norm(np.diff(cut.moved[cut.edges], axis=1), axis=2).sum() == approx(8)


def test_a_probe_must_lie_in_one_body():
    nodes = Nodes(stacked(), 1, "plane-strain")
    body = np.empty(len(nodes.x))
    body[nodes.of_cell] = nodes.mesh.pieces[:, None]
    assert [Probe(nodes, (0.5, y))(body) for y in (1e-6, -1e-6)] == approx([0, 1])
    with pytest.raises(ec.InputError, match="two bodies touch"):
        Probe(nodes, (0.5, 0))


@pytest.mark.slow
def test_touching_bodies_share_a_mirror_and_part_from_each_other():
    supports = [
        ec.Symmetry(on=["a.xmin", "b.xmin"]),
        ec.Support(on="a.ymax", uy=0.1),
        ec.Support(on="b.ymin", uy=-0.2),
    ]
    given = stacked()
    coarse, fine = (
        ec.Model(m, RUBBER, (), supports, **PLANE) for m in (given, refined_in_a(given))
    )
    result = solve(coarse, keep_fields=True)
    inside = result.sample([(0.5, 1e-6), (0.5, -1e-6)])
    assert inside.displacement == approx(np.array([[0, 0.1], [0, -0.2]]), abs=1e-9)
    assert result.sample_surface((0.5, 0), "b.ymax").displacement == approx([0, -0.2], abs=1e-9)
    for sample in (result.sample, result.sample_surface):
        with pytest.raises(ec.InputError, match="two surfaces touch"):
            sample((0.5, 0))

    by_cell = np.broadcast_to(given.pieces[:, None, None], (given.cell_count, 6, 1))
    transferred = MeshTransfer(coarse.system, fine.system).by_cell(by_cell, 2, 2)
    assert np.abs(transferred - fine.mesh.pieces[:, None, None]).max() < 1e-12


@pytest.mark.slow
def test_the_assembled_mesh_does_not_depend_on_the_ranks():
    script = """
import elastocap as ec
disc = ec.sphere_mesh(0.5, geometry="plane-strain", whole=True, centre=[0, 1])
box = ec.shift_mesh(ec.box_mesh((2, 1), (2, 2)), (-1, -1))
digest = ec.assemble_meshes(disc=disc, box=box).curved(4).digest
"""
    on_one_rank = {}
    exec(script, on_one_rank)
    printed = cli(program=["-c", script + "print(digest)"], ranks=2).stdout
    assert printed.count(on_one_rank["digest"]) == 2


@pytest.mark.full_size
def test_two_beads_adapt_on_two_ranks_and_resume_on_one(tmp_path):
    (tmp_path / "case.toml").write_text(BEADS)
    interrupt_case(tmp_path, "gamma", 0.5)
    cli("run", "case.toml", "--output", "cut", "--resume", "--no-plots", cwd=tmp_path)
    result = ec.Result.load(tmp_path / "cut")
    assert len(result.field("cells")) > parse_case(BEADS, tmp_path).make_mesh().cell_count
    for name, radius, mu in [("small", 1, 1), ("large", 2, 2)]:

        def stress(s, radius=radius, mu=mu):
            return mu * (s - 1 / s) + 2 * (s**6 - 1) / s + 2 * s / radius

        stretch = brentq(stress, 0.1, 1)
        assert result[f"probes.{name}.x"][-1] == approx(radius * (stretch - 1), rel=3e-5)
        outline = result.outline(f"{name}.surface")
        assert np.ptp(outline.points[:, 1]) == approx(2 * radius * stretch, rel=3e-5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda box: ec.assemble_meshes(), "needs bodies"),
        (lambda box: ec.assemble_meshes(a=box, b="box.msh"), "'b' must come from"),
        (lambda box: ec.assemble_meshes(**{"a.b": box}), "without a dot"),
        (lambda box: ec.assemble_meshes(a=box, b=ec.box_mesh([1] * 3, [1] * 3)), "'b' is 3D"),
        (
            lambda box: ec.assemble_meshes(a=ec.layer_mesh(1, 1), b=ec.layer_mesh(1, 1, **PLANE)),
            "same geometry",
        ),
        (lambda box: ec.shift_mesh(box, [0, 0, 1]), "2 numbers"),
        (lambda box: ec.shift_mesh(ec.layer_mesh(1, 1), [1, 0]), "only along its axis"),
    ],
)
def test_bodies_that_do_not_fit_are_refused(build, cause):
    with pytest.raises(ec.InputError, match=cause):
        build(ec.box_mesh((1, 1), (1, 1)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius = 2", "radios = 2", "body 'large': unknown key 'radios'"),
        ("radius = 2", "radius = -2", "body 'large': radius"),
        ("[mesh.small]", "[mesh]", "'shape' belongs in the table of a body"),
    ],
)
def test_a_case_file_names_the_faulty_body(old, new, cause, tmp_path):
    with pytest.raises(ec.InputError, match=cause):
        parse_case(BEADS.replace(old, new), tmp_path).make_mesh()
