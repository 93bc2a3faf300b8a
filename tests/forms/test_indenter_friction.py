"""Friction on indenters, against Cattaneo and Mindlin, Spence, and blocks in simple shear."""

import math

import numpy as np
import pytest
from helpers import assert_same_run, cli, interrupt_case, solve, summary_of
from pytest import approx

import elastocap as ec
from elastocap.solvers.linear.base import product

GEL, CORK = ec.NeoHookean(1.0, math.inf), ec.NeoHookean(1.0, nu=0.0)
# The round indenters have the radius 1, and are pressed to about this contact radius.
A = 0.01
LINE_FORCE = math.pi * A**2


def half_space(indenter, geometry, cells, bulk=GEL, extent=60, slope=0.5):
    """With so many `cells` along the contact radius A."""
    zone = {"at": (0, 0, 0)[: 2 + (geometry == "3d")], "size": A / cells, "within": 1.05 * A}
    whole, size = geometry != "axisymmetric", extent * A
    mesh = ec.layer_mesh(size, size, geometry=geometry, whole=whole, refine=zone | {"slope": slope})
    return ec.Model(mesh, bulk, supports=ec.Support(on="bottom"), loads=indenter)


def cylinder(friction=0.3, cells=12):
    indenter = ec.Indenter("cylinder", radius=1.0, force=0.0, friction=friction, on="top")
    return half_space(indenter, "plane-strain", cells)


def reports(result, stage=None):
    states = [state for state in result.states if stage in (None, state["stage"])]
    return [state["reports"]["load"] for state in states]


def stick_ratio(report):
    return report["stick_radius"] / report["contact_radius"]


@pytest.mark.slow
def test_a_cylinder_follows_cattaneo_and_mindlin_until_it_slides():
    result = solve(cylinder(), [ec.Ramp("force", LINE_FORCE), ec.Ramp("slide", 2e-4)])
    shares = [(row["shear_force"] / (0.3 * LINE_FORCE), row) for row in reports(result, 2)]
    partial = [(share, row) for share, row in shares if share < 0.8]
    assert len(partial) >= 3 and result["stable"].all()
    for share, row in partial:
        assert stick_ratio(row) == approx(math.sqrt(1 - share), rel=0.03)
    assert shares[-1][0] == approx(1, rel=1e-3) and shares[-1][1]["stick_radius"] == 0
    assert result["reactions.support.x"][-1] == approx(-0.3 * LINE_FORCE, rel=1e-3)


@pytest.mark.full_size
def test_the_tangent_and_its_remainder_are_the_derivative_of_the_forces():
    model = cylinder()
    system, noise = model.system, model.system.generic_vector()
    x = noise * 1e-3 / system.strain(noise)
    x[system.layout.is_scalar] = A**2 / system.loaded.length
    direction = system.generic_vector(1) + system.layout.is_scalar
    h, values = 1e-9 / system.strain(direction), model.parameters | {"slide": 2e-4}

    def forces(step):
        system.loaded.load(x + step * direction, values)
        return system.residual()

    change = (forces(h) - forces(-h)) / (2 * h)
    forces(0)
    assert 0.1 < stick_ratio(model.reports()["load"]) < 0.9
    symmetric, remainder = product(system.tangent(), direction), system.remainders()[0]
    assert np.abs(remainder(direction, False)).max() > 1e-3 * np.abs(change).max()
    exact = symmetric + remainder(direction, False)
    np.testing.assert_allclose(exact, change, atol=1e-6 * np.abs(change).max())


@pytest.mark.full_size
def test_on_the_way_back_the_slip_starts_again_at_the_edge():
    """By Mindlin and Deresiewicz, the reversed force counts half."""
    stages = [ec.Ramp("force", LINE_FORCE), ec.Ramp("slide", 9e-5), ec.Ramp("slide", -5e-5)]
    result = solve(cylinder(cells=20), stages)
    peak, last = reports(result, 2)[-1]["shear_force"], reports(result)[-1]
    share = (peak - last["shear_force"]) / (2 * 0.3 * LINE_FORCE)
    assert share > 0.5 and stick_ratio(last) == approx(math.sqrt(1 - share), rel=0.03)


@pytest.mark.full_size
def test_a_sphere_follows_cattaneo_and_mindlin():
    sphere = ec.Indenter("sphere", radius=1.0, friction=0.3, on="top")
    model = half_space(sphere, "3d", 4, extent=20, slope=0.9)
    result = solve(model, [ec.Ramp("depth", A**2), ec.Ramp("slide", 2.5e-5)])
    last = reports(result)[-1]
    share = last["shear_force"] / (0.3 * last["force"])
    assert share > 0.4 and stick_ratio(last) == approx((1 - share) ** (1 / 3), rel=0.03)


def pressed_sphere(friction, cells, marks=()):
    """The sphere is so large that the slope of the contact is negligible beside the friction."""
    sphere = ec.Indenter("sphere", radius=10.0, friction=friction, on="top")
    model = half_space(sphere, "axisymmetric", cells, CORK, extent=3000)
    return reports(solve(model, ec.Ramp("depth", A**2 / 10, report=marks)))[-1]


@pytest.mark.full_size
def test_a_sphere_follows_spence_whatever_the_steps():
    free, stepped = (pressed_sphere(0.2987, 40, t) for t in ((), np.arange(1, 100) * A**2 / 1000))
    assert stick_ratio(free) == approx(0.5, rel=0.03) == stick_ratio(stepped)
    assert free["force"] == approx(stepped["force"], rel=5e-4) and free["shear_force"] == 0


@pytest.mark.full_size
def test_a_bonded_sphere_follows_mossakovskii_and_spence():
    """The stiffness is ln 3 times Hertz's, and the squared radius is 0.9186 times his."""
    last = pressed_sphere(math.inf, 20)
    assert last["force"] == approx(8 / 3 * A**3 / 10 * math.log(3) * math.sqrt(0.9186), rel=5e-3)
    assert last["stick_radius"] == approx(last["contact_radius"], rel=1e-12)


def layer(friction, bulk=CORK, shape="plane", **keys):
    """An endless layer of the thickness 1, whose cell has the width 0.5."""
    mesh = ec.box_mesh((0.5, 1), (2, 2), simplices=True)
    supports = [ec.Support(on="ymin"), ec.Periodic(on=["xmin", "xmax"])]
    plate = ec.Indenter(shape, on="ymax", friction=friction, **keys)
    return ec.Model(mesh, bulk, (), supports, plate, geometry="plane-strain")


# A plate at the depth 0.1 presses on the layer with this force. Its shear stiffness is 0.5.
PRESSED = 0.5 * (1 / 0.9 - 0.9)
THERE_AND_BACK = [ec.Ramp("depth", 0.1), ec.Ramp("slide", 0.2), ec.Ramp("slide", 0.16)]


@pytest.mark.full_size
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_plate_sticks_slides_and_sticks_again(solver):
    result = solve(layer(0.3), THERE_AND_BACK, solver=solver)
    sliding, back = reports(result, 2)[-1], reports(result)[-1]
    assert sliding["force"] == approx(PRESSED, rel=1e-3) and sliding["stick_radius"] == 0
    assert sliding["shear_force"] == approx(0.3 * sliding["force"], rel=1e-9)
    assert back["shear_force"] == approx(0.3 * PRESSED - 0.5 * 0.04, rel=2e-3)
    assert stick_ratio(back) == approx(1)


@pytest.mark.full_size
def test_a_bond_holds_in_shear_and_in_tension():
    result = solve(layer(math.inf), [ec.Ramp("slide", 0.2), ec.Ramp("depth", -0.1)])
    last = reports(result)[-1]
    assert last["shear_force"] == approx(0.5 * 0.2, rel=1e-3)
    assert last["force"] == approx(0.5 * (1 / 1.1 - 1.1), rel=1e-3)
    assert last["contact_area"] == approx(0.5)


@pytest.mark.full_size
def test_friction_rises_from_zero_and_a_later_run_starts_with_its_history():
    stages = [ec.Ramp("depth", 0.1), ec.Ramp("friction", 0.3), ec.Ramp("slide", 0.2)]
    slid = solve(layer(0), stages)
    back = reports(solve(layer(0), ec.Ramp("slide", 0.16), start=slid))[-1]
    assert back["shear_force"] == approx(0.3 * PRESSED - 0.5 * 0.04, rel=2e-3)


@pytest.mark.full_size
def test_a_turn_of_a_formula_in_time_is_found():
    model = layer(0.3, depth=0.1, slide="0.2 * sin(time)")
    last = reports(solve(model, ec.Time(math.pi - math.asin(0.8))))[-1]
    assert last["shear_force"] == approx(0.3 * PRESSED - 0.5 * 0.04, rel=1e-2)


@pytest.mark.full_size
@pytest.mark.parametrize(("guess", "stage"), [(0, 2), (0.2, 3)])
def test_a_fit_finds_the_friction_from_sliding_or_from_the_way_back(guess, stage):
    slide = np.linspace(0.165, 0.195, 7)
    force = 0.3 * PRESSED - 0.5 * (0.2 - slide) * (stage == 3)
    table = {"slide": slide, "reports.load.shear_force": force}
    data = ec.Data(table, {name: name for name in table}, stage=stage, sigma=1e-4)
    found = ec.fit(layer(guess), THERE_AND_BACK, ["friction"], data, quiet=True, plots=False)
    assert found.parameters["friction"].value == approx(0.3, rel=2e-3)


@pytest.mark.full_size
def test_a_wedge_slides_with_the_friction_of_its_vertices_too():
    wedge = ec.Indenter("cone", half_angle=89.8, friction=0.3, on="top")
    stages = [ec.Ramp("depth", 1e-4), ec.Ramp("slide", 1e-4)]
    last = reports(solve(half_space(wedge, "plane-strain", 8), stages))[-1]
    assert last["shear_force"] == approx(0.3 * last["force"], rel=1e-2)


CASE = """
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
support = [{ on = "bottom" }]
load = [{ type = "indenter", on = "top", shape = "cylinder", radius = 1.0, friction = FRICTION }]
stage = [{ parameter = "depth", to = 0.1 }, { parameter = "slide", to = 0.04 }]
[mesh]
shape = "layer"
geometry = "plane-strain"
whole = true
thickness = 1
width = 2
refine = [{ at = [0, 0], size = 0.07, within = 0.4, slope = 0.7 }]
"""


@pytest.mark.full_size
@pytest.mark.parametrize("friction", ["0.3", "inf"])
def test_friction_resumes_on_other_ranks(friction, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("FRICTION", friction))
    whole = ec.run_case(tmp_path / "case.toml", quiet=True)
    interrupt_case(tmp_path, "slide", 0.015)
    cli("run", "case.toml", "--output", "cut", "--resume", "--no-plots", cwd=tmp_path)
    resumed = summary_of(tmp_path / "cut")
    assert_same_run(whole.summary, resumed, 1e-6)
    assert resumed["states"][-1]["reports"]["load"] == approx(reports(whole)[-1], rel=1e-6)


@pytest.mark.full_size
@pytest.mark.parametrize(
    ("geometry", "cause"), [("axisymmetric", "stays on the axis"), ("plane-strain", "x = 0")]
)
def test_a_slide_that_breaks_the_symmetry_is_refused(geometry, cause):
    supports = [ec.Support(on="ymin"), *[ec.Symmetry(on="xmin")] * (geometry == "plane-strain")]
    mesh, plate = ec.box_mesh((1, 1), (2, 2)), ec.Indenter("plane", on="ymax")
    with pytest.raises(ec.InputError, match=f"slide must be 0.*{cause}"):
        solve(ec.Model(mesh, CORK, (), supports, plate, geometry=geometry), ec.Ramp("slide", 0.1))


@pytest.mark.parametrize(
    "keys",
    [{"friction": -0.1}, {"friction": -math.inf}, {"friction": math.nan}, {"slide": math.inf}],
)
def test_a_wrong_friction_or_slide_is_refused(keys):
    with pytest.raises(ec.InputError, match=f"{next(iter(keys))} must be"):
        ec.Indenter("plane", **keys)
