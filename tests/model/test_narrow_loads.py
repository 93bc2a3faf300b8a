"""Loads arrive in full, however narrow they are and wherever they have kinks or jumps."""

import math

import numpy as np
import pytest
import ufl
from helpers import PATHS, ROOT, RUBBER, cli, run_path, slow_after, solve, summary_of
from pytest import approx

import elastocap as ec

CASES = ROOT / "tests/fixtures/cases"


def slab(load, geometry="plane-strain", scale=1.0, **options):
    mesh, base = ec.box_mesh((2 * scale, scale), (8, 4)), ec.Support(on="ymin", name="base")
    return ec.Model(mesh, RUBBER, (), base, load, geometry=geometry, **options)


def gaussian(width, centre=1.13, of="x"):
    """Return a bell of unit integral."""
    return f"exp(-(({of} - {centre}) / {width})**2) / ({width} * sqrt(pi))"


def nodal_loads(model):
    """Return the nodes' positions and the loads on them, for the body at rest."""
    system = model.system
    forces = system.layout.at_nodes(system.layout.assemble(system.work.load_forms()))
    return model.nodes.x, -forces * system.loaded.energy_unit / system.loaded.length


def test_the_reaction_is_the_integral_of_a_narrow_traction():
    result = run_path("narrow_load", CASES)
    assert result["reactions.base.y"][-1] == approx(0.01, rel=1e-8)
    assert not result.summary["warnings"]


@pytest.mark.slow
def test_half_a_bell_at_a_corner_arrives_on_two_ranks(tmp_path):
    cli("run", PATHS / "narrow_load.toml", "--output", tmp_path, "--no-plots", ranks=2)
    assert summary_of(tmp_path)["states"][-1]["reactions"]["glass"][1] == approx(-5e-4, rel=1e-8)


# Each has the integral 1, and its centre at x = 1.13.
SHAPES = [
    lambda x: 500.0 * (np.abs(x[0] - 1.13) < 1e-3),
    lambda x: np.exp(-(((x[0] - 1.13) / 1e-5) ** 2)) / (1e-5 * np.sqrt(np.pi)),
    gaussian(1e-7),
    "1e4 * max(0, 1 - abs(x - 1.13) / 1e-4)",
    "sqrt(max(0, 0.09 - (x - 1.13)**2)) / (0.045 * pi)",
    "(tanh((x - 1.129) / 1e-6) - tanh((x - 1.131) / 1e-6)) / 0.004",
    lambda x: ufl.conditional(ufl.lt(abs(x[0] - 1.13), 1e-6), 5e5, 0),
]


@pytest.mark.parametrize("shape", slow_after(2, SHAPES))
def test_a_traction_has_its_force_and_its_moment(shape):
    x, forces = nodal_loads(slab(ec.Traction(ty=shape, on="ymax")))
    assert [forces[:, 1].sum(), forces[:, 1] @ x[:, 0]] == approx([1, 1.13], rel=1e-7)


def test_a_flat_punch_with_poles_at_its_ends():
    def punch(x):
        return np.where(
            np.abs(x[0] - 1.13) < 0.2, 1 / np.sqrt(np.abs(0.04 - (x[0] - 1.13) ** 2)), 0
        )

    assert nodal_loads(slab(ec.Traction(ty=punch, on="ymax")))[1].sum() == approx(math.pi, rel=1e-5)


def test_a_narrow_traction_acts_as_the_line_force_that_it_tends_to():
    def bell(x):
        return 0.01 * SHAPES[1](x - 0.12)

    narrow = solve(slab(ec.Traction(ty=bell, on="ymax")))
    line = solve(slab(ec.LineForce(fy=0.01, on=ec.Where(x=1.25, y=1))), probes={"p": (0.5, 1)})
    assert narrow["volume"][-1] - 2 == approx(line["volume"][-1] - 2, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_a_bell_on_a_slope_in_any_units(scale):
    load = f"x / {scale}**2 + 1e-3 * " + gaussian(1e-5 * scale, 1.13 * scale)
    forces = nodal_loads(slab(ec.Traction(ty=load, on="ymax"), scale=scale))[1]
    assert forces.sum() == approx(2.001, rel=1e-8)


@pytest.mark.slow
def test_two_facets_of_a_corner_cell_keep_their_own_loads():
    def near_corner(x):
        return 1.0 * (x[0] > 1.9) * (x[1] > 0.97)

    x, forces = nodal_loads(slab(ec.Traction(ty=near_corner, on=["ymax", "xmax"])))
    assert forces.sum() == approx(0.13, rel=1e-8)
    assert forces[:, 1] @ x[:, 0] == approx(0.1 * 1.95 + 0.03 * 2, rel=1e-8)


@pytest.mark.slow
def test_a_load_that_moves_and_narrows():
    load = ec.Traction(ty=f"-amount * {gaussian('width', 'place')}", on="ymax")
    model = slab(load, parameters={"amount": 0.0, "place": 1.1, "width": 0.03})
    stages = [ec.Ramp("amount", 0.01), ec.Ramp("place", 1.13), ec.Ramp("width", 0.01)]
    result = solve(model, stages)
    assert result["reactions.base.y"] == approx(result["amount"], rel=1e-7, abs=1e-12)
    direct = solve(slab(load, parameters={"amount": 0.01, "place": 1.13, "width": 0.01}))
    assert result["energy"][-1] == approx(direct["energy"][-1], rel=1e-7)


@pytest.mark.slow
def test_a_spot_of_pressure_on_the_axis():
    spot = ec.Pressure(lambda x: 1e-6 * (x[0] < 0.01) / (np.pi * 1e-4), on="ymax")
    result = solve(slab(spot, "axisymmetric"))
    assert result["reactions.base.y"][-1] == approx(1e-6, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("simplices", [False, True])
def test_a_body_force_in_a_disc_and_in_a_spot(simplices):
    mesh = ec.box_mesh((2, 1), (8, 4), simplices=simplices)
    spot = f"{gaussian(1e-4)} * {gaussian(1e-4, 0.4, 'y')}"
    load = ec.BodyForce(bx=spot, by=lambda x: 1.0 * (np.hypot(x[0] - 1.1, x[1] - 0.45) < 0.3))
    x, forces = nodal_loads(ec.Model(mesh, RUBBER, (), (), load, geometry="plane-strain"))
    assert forces[:, 0] @ x[:, :2] == approx([1.13, 0.4], rel=1e-6)
    assert forces[:, 1].sum() == approx(0.09 * math.pi, rel=1e-4)


@pytest.mark.slow
def test_a_cap_of_a_ball():
    mesh = ec.sphere_mesh(0.25, geometry="axisymmetric")
    load = ec.Traction(ty=lambda x: 1.0 * (x[0] < 0.05), on=ec.Where(radius=1))
    forces = nodal_loads(ec.Model(mesh, RUBBER, (), (), load))[1]
    assert forces[:, 1].sum() == approx(2 * math.pi * (1 - math.sqrt(1 - 0.05**2)), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("simplices", [True, False])
def test_loads_on_cells_faces_and_edges_in_3d(simplices):
    def ball(x):
        return 1.0 * (np.linalg.norm(x - 0.43, axis=0) < 0.2)

    spot = f"{gaussian(1e-3, 0.3)} * {gaussian(1e-3, 0.6, 'y')}"
    edges = [ec.Where(x=1, z=1), ec.Where(y=1, z=1)]
    loads = [
        ec.BodyForce(bx=ball),
        ec.Traction(ty=spot, on="zmax"),
        ec.LineForce(fz=f"{gaussian(1e-3, 0.9)} + {gaussian(1e-3, 0.8, 'y')}", on=edges),
    ]
    mesh = ec.box_mesh((1, 1, 1), (2, 2, 2), simplices=simplices)
    x, forces = nodal_loads(ec.Model(mesh, RUBBER, (), (), loads, degree=1))
    assert forces[:, 0].sum() == approx(4 / 3 * math.pi * 0.2**3, rel=1e-3)
    assert forces[:, 1] @ x == approx([0.3, 0.6, 1], rel=1e-6)
    assert forces[:, 2] @ x == approx([1.9, 1.8, 2], rel=1e-6)


def test_a_load_without_an_integral_is_refused():
    with pytest.raises(ec.InputError, match=r"ty cannot be integrated.* near \(1.125, 1\)"):
        slab(ec.Traction(ty=lambda x: 1 / np.abs(x[0] - 1.13), on="ymax"))
