"""Two soft bodies that press on each other, against closed forms."""

import numpy as np
import pytest
from helpers import RUBBER, geo_mesh, slow_after, solve
from pytest import approx
from soft_bodies import balls, stack, uniaxial

import elastocap as ec

PATCHES = [
    ("plane-strain", (3, 2), (5, 3), False),
    ("axisymmetric", (3, 2), (7, 3), True),
    ("plane-strain", (2, 2), (13, 3), False),
    ("3d", (2, 2, 1), (3, 3, 1), True),
    ("3d", (2, 2, 1), (3, 3, 1), False),
]


@pytest.mark.parametrize(
    ("geometry", "lower", "upper", "simplices"), slow_after(1, PATCHES, pytest.mark.full_size)
)
def test_the_patch_test_on_meshes_that_do_not_match(geometry, lower, upper, simplices):
    model = stack(geometry, lower, upper, simplices=simplices)
    result = solve(model, ec.Ramp("d", 0.4), keep_fields=True)
    stress, section = uniaxial(0.8, geometry)
    area = {"plane-strain": 2, "axisymmetric": np.pi, "3d": 4}[geometry]
    assert result["reports.contact.force"][-1] == approx(-stress * area, rel=1e-3)
    assert result["reports.contact.contact_area"][-1] == approx(area * section, rel=2e-3)
    grid, up = result.to_pyvista(deformed=False), len(lower) - 1
    assert grid["cauchy_stress"].reshape(-1, 3, 3)[:, up, up] == approx(stress / section, rel=5e-3)
    on_interface = np.isclose(grid.points[:, up], 1)
    assert grid["contact_pressure"][on_interface] == approx(-stress / section, rel=2e-3)
    assert not grid["contact_pressure"][~on_interface].any()


@pytest.mark.parametrize(("gap", "d"), slow_after(0, [(0.1, 0.3), (0.0, 1e-7)]))
def test_bodies_collide_without_a_contact(gap, d):
    result = solve(stack("plane-strain", (3, 2), (5, 3), gap, loads=[]), ec.Ramp("d", d))
    expected = [2 * uniaxial(min(1 - (d - gap) / 2, 1))[0] for d in result["d"]]
    assert result["reactions.top.y"] == approx(expected, rel=1e-3, abs=1e-14)


@pytest.mark.slow
def test_a_body_does_not_jump_through_a_thin_one():
    """The first step, to the starting parameters, would carry the block past the sheet."""
    sheet = ec.box_mesh((4, 0.1), (16, 1))
    block = ec.shift_mesh(ec.box_mesh((1, 0.2), (5, 1)), [1.5, 0.15])
    supports = [ec.Support(on=["a.xmin", "a.xmax"]), ec.Support(on="b.ymax", ux=0, uy=-0.5)]
    model = ec.Model(
        ec.assemble_meshes(a=sheet, b=block), RUBBER, [], supports, geometry="plane-strain"
    )
    result = solve(model, probes={"middle": (2, 0.05)})
    assert result["probes.middle.y"][0] < -0.44


@pytest.mark.parametrize("overlap", slow_after(1, [0.003, 0.4, 1.0]))
def test_bodies_that_overlap_at_the_start_are_refused(overlap):
    with pytest.raises(ec.InputError, match=r"overlap at the start, near \("):
        solve(stack("plane-strain", (3, 2), (5, 3), -overlap, loads=[]))


@pytest.mark.slow
def test_a_hub_grows_in_a_ring_that_it_touches_exactly():
    """The two meshes of the interface cross. Lamé's solution gives the pressure."""
    hub = ec.sphere_mesh(0.17, geometry="axisymmetric")
    ring = ec.hollow_ball_mesh(0.23)
    model = ec.Model(
        ec.assemble_meshes(hub=hub, ring=ring),
        [ec.NeoHookean(1, np.inf, on="hub", growth="g"), ec.NeoHookean(1, np.inf, on="ring")],
        supports=ec.Symmetry(on=["hub.ymin", "ring.ymin"]),
        loads=ec.Contact(on="hub.surface", against="ring.inner"),
        parameters={"g": 1},
    )
    result = solve(model, ec.Ramp("g", 1.002))
    pressure = 4 * 0.002 * (1 - 1 / 8)
    assert result["reports.load.contact_area"][-1] == approx(4 * np.pi, rel=1e-2)
    assert result["reports.load.force"][-1] == approx(4 * np.pi * pressure, rel=1e-2)


@pytest.mark.slow
def test_two_unequal_balls_follow_hertz():
    """The contact is so small that the balls are half-spaces. Its edge is known to a third cell."""
    d, size = 1e-5, 2.5e-4
    result = solve(balls(size, 3e-3), ec.Ramp("d", d))
    force = result["reports.contact.force"][-1]
    assert force == approx(-result["reactions.top.y"][-1], rel=1e-6)
    assert force == approx(4 / 3 * 3 * np.sqrt(2 / 3 * d**3), rel=1e-2)
    radius = np.sqrt(result["reports.contact.contact_area"][-1] / np.pi)
    assert radius == approx(np.sqrt(2 / 3 * d), abs=1.37 * size / 3)


@pytest.mark.full_size
def test_surfaces_that_no_contact_names_must_be_resolved_too():
    model = balls(0.1, 0.1, on="a.surface", against=None)
    state = solve(model, ec.Ramp("d", 0.01)).states[-1]
    assert "refine the mesh" in state["withheld"]["reactions.top"]


@pytest.mark.slow
def test_a_contact_of_too_few_cells_has_no_force():
    state = solve(balls(0.1, 0.1), ec.Ramp("d", 0.01)).states[-1]
    assert state["reports"]["contact"]["force"] is None
    assert "refine the mesh" in state["withheld"]["reactions.top"]


HALF_BALL = """SetFactory("OpenCASCADE"); Disk(1) = {0, 1, 0, 1}; Rectangle(2) = {0, 0, 0, 1, 1};
BooleanIntersection{ Surface{1}; Delete; }{ Surface{2}; Delete; }"""


@pytest.mark.full_size
@pytest.mark.parametrize("geometry", ["axisymmetric", "plane-strain"])
def test_two_equal_bodies_act_like_one_on_a_rigid_plane(geometry, tmp_path):
    lower = ec.sphere_mesh(0.07, geometry=geometry, centre=[0, -1])
    upper = geo_mesh(tmp_path, HALF_BALL + "Mesh.ElementOrder = 2;", size=0.05)
    gel = ec.NeoHookean(1, 1e3)
    tension = ec.Fluid(0.5, on=lambda x: np.hypot(x[0], np.abs(x[1]) - 1) > 0.999)
    supports = [ec.Support(on=ec.Where(y=-1), uy="d")]
    supports += [ec.Symmetry(on=ec.Where(x=0))] * (geometry == "plane-strain")
    options = {"parameters": {"d": 0}, "geometry": geometry}
    plane = ec.Indenter("plane", on="surface", at=[0, 0])
    one = solve(ec.Model(lower, gel, tension, supports, plane, **options), ec.Ramp("d", 0.3))
    supports.append(ec.Support(on=ec.Where(y=1), uy="-d"))
    mesh, contact = (
        ec.assemble_meshes(a=lower, b=upper),
        ec.Contact(on="a.surface", against="b.boundary"),
    )
    two = solve(ec.Model(mesh, gel, tension, supports, contact, **options), ec.Ramp("d", 0.3))
    assert two["reports.load.force"][-1] == approx(one["reports.load.force"][-1], rel=5e-3)
    assert two["energy"][-1] == approx(2 * one["energy"][-1], rel=5e-3)


@pytest.mark.full_size
def test_azimuthal_modes_are_not_checked_without_the_contact():
    with pytest.raises(ec.SolverError, match="cannot be checked against azimuthal") as failure:
        solve(
            stack("axisymmetric", (3, 2), (5, 3), 0.1, loads=[]), ec.Ramp("d", 0.3), azimuthal=[3]
        )
    assert failure.value.result["d"].max() <= 0.1


def test_two_contacts_for_the_same_facets_are_refused():
    both = [ec.Contact(on="a.ymax", against="b.ymin"), ec.Contact(adhesion=1.0)]
    with pytest.raises(ec.InputError, match="both describe the contact"):
        stack("plane-strain", (3, 2), (5, 3), loads=both)
