"""Gels, against closed forms and one-dimensional solutions. G = 1, kT/Ω = 1000 and χ = 0.2."""

import math

import numpy as np
import pytest
import pyvista
from helpers import RUBBER, mirrors, solve
from pytest import approx
from scipy.optimize import brentq
from validation import dynamics, patterns
from validation.dynamics import MIXING, column, gel, gel_ball, osmotic, radius_of, swollen_radius

import elastocap as ec

AT_REST = swollen_radius(0.0)
# Of the gel at rest: its shear modulus, its modulus in confined compression, and its diffusivity.
SHEAR, VOLUME = 1 / AT_REST, AT_REST**3
CONFINED = (AT_REST**2 + 1) / VOLUME + MIXING * (1 / (VOLUME * (VOLUME - 1)) - 0.4 / VOLUME**2)
CONSOLIDATION = (1 - 1 / VOLUME) * CONFINED / MIXING


@pytest.mark.slow
def test_a_ramp_gives_the_swollen_ball_and_its_fields(tmp_path):
    assert [swollen_radius(0), swollen_radius(1)] == approx([3.215022, 2.571780], abs=1e-6)
    stages = [ec.Ramp("gamma", 1.0), ec.Ramp("potential", -0.01)]
    result = solve(gel_ball(0.0, 0.5), stages, output=tmp_path)
    expected = list(map(swollen_radius, result["gamma"], result["potential"]))
    assert radius_of(result) == approx(expected, rel=1e-4) and result["stable"].all()
    assert result.field("chemical_potential") == approx(-0.01, rel=1e-6)
    assert result.field("solvent_fraction") == approx(1 - expected[-1] ** -3, rel=1e-3)
    assert "solvent_fraction" in pyvista.read(tmp_path / "solution.xdmf").point_data


@pytest.mark.slow
def test_a_ball_swells_against_its_tension():
    result = solve(gel_ball(1.0, 0.1), ec.Time(1))
    assert radius_of(result)[[0, -1]] == approx([1.5, dynamics.SWOLLEN_BALL], rel=2e-3)
    assert result["stable"].all() and result["stable_relaxed"].all()
    assert result["dissipated"][-1] == approx(-np.diff(result["energy"][[0, -1]])[0], rel=1e-3)


@pytest.mark.slow
def test_a_layer_swells_without_oscillating():
    result = solve(column(gel(), ec.Bath(on="ymax"), 40), ec.Time(10), keep_fields=True)
    assert result["volume"][-1] / 1.5 == approx(dynamics.SWOLLEN_LAYER, rel=1e-3)
    assert (np.diff(result["volume"]) > 0).all() and not result.summary["warnings"]
    assert result["resolved"].all() and result["time"][1] * result["reports.load.cell_rate"][1] > 3
    upwards = result.field("points")[:, 1].argsort()
    for step in range(len(result.states)):
        potential = result.field("chemical_potential", step)[upwards, 0]
        assert np.diff(potential).min() > -1e-7 and potential.max() <= 0
        assert result.field("J", step).min() > 1 - 1e-6


@pytest.mark.full_size
def test_a_layer_converges_at_second_order():
    stage = ec.Time(10, tolerance=1e-4)
    results = [solve(column(gel(), ec.Bath(on="ymax"), n), stage) for n in (40, 80)]
    errors = [result["volume"][-1] / 1.5 - dynamics.SWOLLEN_LAYER for result in results]
    assert errors[0] / errors[1] == approx(4, rel=0.15)
    assert not any(result.summary["warnings"] for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "stress", "diffusivity"), [(1, 1, 1), (1e-4, 1e3, 1e-9)])
def test_a_small_load_consolidates_a_layer_as_terzaghi_says(length, stress, diffusivity):
    bulk = ec.Gel(stress, 0.2, stress * MIXING, diffusivity, AT_REST)
    loads = [ec.Bath(on="ymax"), ec.Traction(ty=-1e-5 * stress, on="ymax")]
    times, unit = np.array([0.05, 0.3, 10]), length**2 / (CONSOLIDATION * diffusivity)
    stage, probes = ec.Time(10 * unit, report=times * unit), {"top": (0, length)}
    result = solve(column(bulk, loads, 40, length), stage, probes=probes)
    k = np.pi * (np.arange(100) + 0.5)
    exact = -1e-5 / CONFINED * length * (1 - np.exp(-np.outer(times, k**2)) @ (2 / k**2))
    assert [result.at(time=t)["probes"]["top"][1] for t in times * unit] == approx(exact, rel=2e-3)


def squeezed(bulk, loads=()):
    """A short cylinder between clamps."""
    ends = [ec.Support(on="bottom"), ec.Support(on="top", name="grip", ux=0.0, uy=-0.15)]
    return ec.Model(ec.cylinder_mesh(1, (4, 4)), bulk, (), ends, loads)


@pytest.mark.slow
def test_a_sealed_gel_keeps_its_solvent():
    stages = [ec.Time(1e4), ec.Time(2e4, move={"uy": 0.3}), ec.Ramp("uy", 0.1), ec.Time(1e12)]
    result = solve(squeezed(gel(AT_REST)), stages, keep_fields=True)
    assert result["reports.bulk.solvent"] == approx(math.pi * (1 - 1 / VOLUME), rel=1e-11)
    assert result[dynamics.FORCE][0] < 1.02 * result.at(time=1e4)["reactions"]["grip"][1]
    assert (
        np.ptp(result.field("chemical_potential"))
        < 1e-9 * np.ptp(result.field("chemical_potential", 0)) + 1e-14
    )


@pytest.mark.slow
def test_a_gel_is_bonded_to_a_solid_and_shares_its_solvent_with_another():
    """Sealed, the upper gel takes from the lower one until their potentials agree."""
    layers = [
        ec.NeoHookean(1.0, 4.0, on=ec.Where(y=[0, 1])),
        gel(2.5, on=ec.Where(y=[1, 2]), name="wet"),
        gel(2.0, on=ec.Where(y=[2, 3]), name="dry"),
    ]
    result = solve(column(layers, (), 12, 3.0), ec.Time(1e7))

    def pressure(swelling, stretch):
        J = swelling**3 * stretch
        return (swelling**2 * stretch**2 - 1) / J + osmotic(J)

    gain = brentq(lambda own: pressure(2.0, 1 + own) - pressure(2.5, 1 - own), 0, 0.8)
    for name, expected in [("dry", 1 - 2.0**-3 + gain), ("wet", 1 - 2.5**-3 - gain)]:
        assert result[f"reports.{name}.solvent"][-1] == approx(3 * expected, rel=1e-6)
    assert result["volume"] == approx(9, rel=1e-11)


def indented(bulk, bath=()):
    mesh = ec.layer_mesh(100, 100, refine={"at": (0, 0), "size": 0.003, "slope": 0.3})
    sphere = ec.Indenter("sphere", radius=1.0, depth=1e-3, on="top", name="tip")
    return ec.Model(mesh, bulk, (), ec.Support(on="bottom"), [sphere, *bath])


@pytest.mark.full_size
def test_an_indenter_relaxes_from_the_undrained_to_the_drained_force():
    result = solve(indented(gel(AT_REST), [ec.Bath(on="top")]), ec.Time(1e6, tolerance=0.01))
    force, nu = result["reports.tip.force"], (CONFINED - 2 * SHEAR) / (2 * CONFINED - 2 * SHEAR)
    hertz = 8 / 3 * SHEAR * 1e-3**1.5 / (1 - np.array([0.5, nu]))
    assert force[[0, -1]] == approx(hertz, rel=0.015)
    assert (np.diff(force) < 0).all() and force[1] > 1.05 * force[-1]
    drained = solve(indented(gel(AT_REST), [ec.Bath(on="top")]))["reports.tip.force"]
    assert force[-1:] == approx(drained, rel=1e-3)
    assert result["reports.tip.depth"] == approx(1e-3, rel=1e-5)


@pytest.mark.full_size
def test_an_indenter_on_a_maxwell_solid_relaxes_as_its_modulus():
    result = solve(indented(dynamics.viscous(9.0)), ec.Time(5))
    hertz = 16 / 3 * 1e-3**1.5 * (1 + 9 * np.exp(-result["time"]))
    assert result["reports.tip.force"] == approx(hertz, rel=0.012)


@pytest.mark.full_size
@pytest.mark.parametrize(
    ("bulk", "first", "last"),
    [
        (dynamics.viscous(3.0), ec.NeoHookean(4.0, math.inf), ec.NeoHookean(1.0, math.inf)),
        (gel(AT_REST), ec.NeoHookean(SHEAR, math.inf), gel(AT_REST)),
    ],
    ids=["maxwell", "gel"],
)
def test_a_ridge_grows_from_one_elastic_height_to_the_other(bulk, first, last):
    def height(solid, stages=()):
        mesh = ec.layer_mesh(2, 6, refine={"at": (1, 0), "size": 0.02})
        drop = ec.Drop(0.1, on=ec.Where(y=0, x=[0, 1]))
        model = ec.Model(mesh, solid, ec.Fluid(0.3, on="top"), ec.Support(on="bottom"), drop)
        return solve(model, stages)["reports.load.ridge_height"]

    heights = height(bulk, ec.Time(1e6, tolerance=0.01))
    assert heights[[0, -1]] == approx([height(first)[0], height(last)[0]], rel=2e-3)
    assert heights[-1] > 1.02 * heights[0]


@pytest.mark.full_size
def test_a_gel_thread_is_incompressible_at_once_and_beads_as_it_drains():
    onset = SHEAR * patterns.beading_tension(0.5, 0.0)
    options = {"probes": {"rim": (1, 0)}, "azimuthal": [0, 2], "whole_body": False}
    model = dynamics.thread(0.97 * onset, gel(AT_REST), (4, 12))
    (rate,) = solve(model, ec.Time(0), **options)["growth_rate"]
    result = solve(model, ec.Time(4 / rate, report=[1 / rate]), **options)
    early, late = (result.at(time=t / rate)["probes"]["rim"][0] for t in (1, 4))
    assert math.log(late / early) == approx(3, rel=0.01)
    assert result["stable"].all() and not result["stable_relaxed"].any()
    assert result["volume"] == approx(result["volume"][0], rel=1e-12)


@pytest.mark.slow
def test_solvent_flows_between_two_baths_for_ever():
    def layer():
        baths = [ec.Bath(on="ymax"), ec.Bath(on="ymin", potential=-1e-7)]
        return column(gel(AT_REST), baths, 4, 1.0)

    result = solve(layer(), ec.Time(1e6, report=[5e5]))
    lost = result["dissipated"][-1] - result.at(time=5e5)["dissipated"]
    assert lost / 5e5 == approx((1 - 1 / VOLUME) * MIXING * 1e-14, rel=2e-3)
    assert not result.summary["warnings"]
    (steady,) = solve(layer()).states
    assert steady["volume"] - 1 == approx(-MIXING * 1e-7 / 2 / CONFINED, rel=1e-3)


@pytest.mark.slow
def test_a_ramp_finds_the_steady_flow_between_baths_or_says_why_not():
    def layer(potential):
        baths = [ec.Bath(on="ymax"), ec.Bath(on="ymin", potential=potential, name="dry")]
        return column(gel(AT_REST), baths, 8, 1.0)

    with pytest.raises(ec.SolverError, match="solvent may never rest"):
        solve(layer(0.0), ec.Ramp("dry.potential", -0.1))
    ramped = solve(layer(0.0), ec.Ramp("dry.potential", -3e-4))
    waited = solve(layer(0.0), [ec.Time(1e4, move={"dry.potential": -3e-4}), ec.Time(1e6)])
    assert ramped["volume"][-1] == approx(waited["volume"][-1], rel=1e-5)
    assert ramped["volume"][-1] < 0.9 and not ramped.summary["warnings"]


def test_bad_gels_are_refused():
    with pytest.raises(ec.InputError, match="swelling must be greater than 1"):
        gel(1.0)
    with pytest.raises(ec.InputError, match="takes no growth"):
        gel(growth=1.1)
    with pytest.raises(ec.InputError, match="load: a bath needs a gel"):
        column(RUBBER, ec.Bath(on="ymax"), 1)
    with pytest.raises(ec.InputError, match="needs degree 2"):
        column(gel(), (), 1, degree=1)


@pytest.mark.full_size
def test_a_gel_needs_room_or_a_bath_and_a_pinned_line():
    mesh, walls = ec.box_mesh((1, 1), (2, 2)), ec.Support(on="boundary")
    with pytest.raises(ec.InputError, match="pressure is undetermined"):
        ec.Model(mesh, gel(), (), walls, geometry="plane-strain")
    result = solve(ec.Model(mesh, gel(), (), walls, ec.Bath(), geometry="plane-strain"), ec.Time(1))
    assert result["reactions.support.y"] == approx(0, abs=1e-9)
    drop = ec.Drop(0.1, on=ec.Where(y=0, x=[0, 1]), line="free")
    mesh = ec.layer_mesh(2, 6, refine={"at": (1, 0), "size": 0.1})
    model = ec.Model(mesh, gel(), ec.Fluid(0.3, on="top"), ec.Support(on="bottom"), drop)
    with pytest.raises(ec.InputError, match="pin the line"):
        solve(model, ec.Time(1))


@pytest.mark.full_size
def test_a_cube_swells_in_3d():
    bath = ec.Bath(on=["xmax", "ymax", "zmax"])
    model = ec.Model(
        ec.box_mesh((1, 1, 1), (1, 1, 1), simplices=True), gel(3.0), (), mirrors("xyz"), bath
    )
    result = solve(model, ec.Time(1e6, tolerance=0.01))
    assert result["volume"][[0, -1]] == approx([8, 8 * (AT_REST / 3) ** 3], rel=1e-7)
