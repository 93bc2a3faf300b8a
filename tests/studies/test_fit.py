"""Fits to synthetic data from closed forms."""

import json
import math

import numpy as np
import pytest
from helpers import cli, mirrors, refusal, solve
from pytest import approx
from scipy.optimize import brentq, curve_fit

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder, indentation

MU, GAMMA, FORCE = 3.0, 1.2, "reactions.top.y"
STRETCHES = np.linspace(1.0, 1.8, 25)
PULL = ec.Ramp("stretch", 1.8)


def force(stretch, mu=MU, gamma=GAMMA, radius=1.0):
    """Of an incompressible cylinder."""
    return math.pi * radius * (mu * radius * (stretch - stretch**-2) + gamma / np.sqrt(stretch))


def rod(mu=1.5, surfaces=None, radius=1.0, length=1.0):
    ends = [ec.Support(on=end, name=end, uy="(stretch - 1) * y") for end in ("bottom", "top")]
    mesh = ec.cylinder_mesh(length * radius, (1, 2), radius=radius)
    energies = ec.NeoHookean(mu, math.inf), surfaces or ec.Fluid(0.5, on="mantle")
    return ec.Model(mesh, *energies, ends, parameters={"stretch": 1.0})


def noisy(values, sigma, seed=0):
    return values + sigma * np.random.default_rng(seed).normal(size=np.shape(values))


def pull(forces, stretches=STRETCHES, **options):
    return ec.Data({"λ": stretches, "F": forces}, {"stretch": "λ", FORCE: "F"}, **options)


def fit(model, data, stages=PULL, parameters=("mu", "gamma"), **options):
    return ec.fit(model, stages, parameters, data, **{"quiet": True, "plots": False} | options)


def values(found):
    return [estimate.value for estimate in found.parameters.values()]


def warnings(found):
    return " ".join(found.summary["warnings"])


def assert_near(found, truth):
    for name, true in truth.items():
        value, error = found.parameters[name]
        assert abs(value - true) < 3.5 * error < 0.3 * abs(true), name


def test_values_errors_and_correlation_are_those_of_the_closed_form():
    measured = noisy(force(STRETCHES), 0.1)
    best, covariance = curve_fit(force, STRETCHES, measured, (1, 1))
    errors = np.sqrt(covariance.diagonal())
    found = fit(rod(), pull(measured))
    assert (np.abs(values(found) - best) < 0.2 * errors).all()
    assert [own.error for own in found.parameters.values()] == approx(errors, rel=0.02)
    correlation = covariance[0, 1] / errors.prod()
    assert found.summary["correlations"]["mu"]["gamma"] == approx(correlation, abs=0.01)
    assert found.summary["stable"] is True and not found.summary["warnings"]
    assert found.results[0][FORCE][-1] == approx(force(1.8, *values(found)))


@pytest.mark.full_size
def test_intervals_hold_the_truth_as_often_as_they_say():
    model, hits = rod(), np.zeros(2)
    for seed in range(50):
        found = fit(model, pull(noisy(force(STRETCHES), 0.1, seed))).summary["parameters"]
        intervals = np.array([found[name]["interval"] for name in ("mu", "gamma")])
        hits += (intervals[:, 0] < [MU, GAMMA]) & (intervals[:, 1] > [MU, GAMMA])
    assert (hits >= 43).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "gamma"), [(0.03, 0.0), (200.0, 3.0)])
def test_exact_data_are_met_from_far_away(mu, gamma):
    found = fit(rod(mu, ec.Fluid(gamma, on="mantle")), pull(force(STRETCHES)))
    assert values(found) == approx([MU, GAMMA], rel=1e-4)


def test_three_parameters_from_two_measures_cost_less_than_eight_runs():
    exact = np.array([reference.homogeneous_cylinder(s, 0.8, 0.3, 6.0) for s in STRETCHES])
    table = {"λ": STRETCHES, "r": noisy(exact[:, 0], 1e-3), "F": noisy(exact[:, 1], 0.02, 1)}
    data = ec.Data(table, {"stretch": "λ", "radius_max": "r", "axial_force": "F"})
    model = cylinder.model(alpha=0.1, length=1.0, cells=(1, 2), degree=2)
    stages = [ec.Ramp("gamma", 0.5), PULL]
    found = fit(model, data, stages, ["gamma", "alpha", "kappa"], measures=cylinder.measures)
    assert_near(found, {"gamma": 0.8, "alpha": 0.3, "kappa": 6.0})
    plain = solve(model, stages).summary["work"]["factorisations"]
    assert found.summary["work"]["factorisations"] <= 8 * plain


def test_two_radii_in_their_own_units_with_a_baseline_and_data_beyond_the_stage():
    stretches, sets = np.linspace(0.9, 2.2, 30), []
    for seed, radius in enumerate([20e-6, 60e-6]):
        newtons = force(stretches, 3e3, 0.03, radius)
        micronewtons = noisy(1e6 * newtons + 5, 1e4 * newtons.max(), seed)
        own = {"model": rod(1e3, ec.Fluid(0.01, on="mantle"), radius), "name": f"rod{seed}"}
        sets.append(pull(micronewtons, stretches, scale={FORCE: 1e-6}, offsets=[FORCE], **own))
    found = fit(sets[0].model, sets)
    assert_near(found, {"mu": 3e3})
    for name, true in {"gamma": 0.03, f"rod0.offset.{FORCE}": 5}.items():
        assert abs(found.parameters[name].value - true) < 3.5 * found.parameters[name].error


def test_sigma_and_weight_set_how_much_a_set_counts():
    soft, stiff = (force(STRETCHES, mu) for mu in (2.0, 4.0))
    model = rod(surfaces=ec.Fluid(GAMMA, on="mantle"))
    data = [pull(soft, sigma=1e3), pull(stiff, sigma=2e3, weight=12)]
    assert values(fit(model, data, parameters=["mu"])) == approx([3.5], rel=0.05)


def assert_no_value(folder, cause):
    written = json.loads((folder / "fit.json").read_text())
    assert written["status"] == "failed" and cause in written["reason"]
    assert not written["parameters"] and not list(folder.rglob("summary.json"))
    return written


def test_a_fit_that_ends_at_a_bound_stores_no_value(tmp_path):
    data = pull(noisy(force(STRETCHES), 0.1))
    with pytest.raises(ec.SolverError, match="gamma ends at its upper bound 1,"):
        fit(rod(), data, bounds={"gamma": [0, 1.0]}, output=tmp_path)
    assert_no_value(tmp_path, "bound")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stretches", "forces"),
    [(STRETCHES, -force(STRETCHES)), (1.5 - STRETCHES / 2, force(0.5 + STRETCHES / 2))],
)
def test_data_with_the_wrong_sign_give_no_value(stretches, forces, tmp_path, capsys):
    with pytest.raises(ec.SolverError, match="sign"):
        fit(rod(), pull(forces, stretches), output=tmp_path, quiet=False)
    assert_no_value(tmp_path, "`scale`")
    assert "±" not in capsys.readouterr().out


@pytest.mark.slow
def test_parameters_that_act_alike_or_not_at_all_get_no_error():
    surfaces = [ec.Fluid(0.3, on="mantle", name=name) for name in "ab"]
    names = ["mu", "a.gamma", "b.gamma"]
    found = fit(rod(surfaces=surfaces), pull(noisy(force(STRETCHES), 0.1)), parameters=names)
    assert "cannot tell a.gamma and b.gamma apart" in warnings(found)
    assert found.parameters["a.gamma"].error is None
    assert sum(values(found)[1:]) == approx(GAMMA, abs=0.05)
    assert_near(found, {"mu": MU})
    radii = ec.Data(
        {"λ": STRETCHES, "u": STRETCHES**-0.5 - 1}, {"stretch": "λ", "probes.rim.x": "u"}
    )
    found = fit(rod(), radii, parameters=["mu"], probes={"rim": (1, 0)})
    assert "do not depend on mu" in warnings(found) and found.parameters["mu"].error is None


def test_rows_without_a_value_are_left_out_and_reported():
    found = fit(rod(), pull(np.where(np.arange(25) % 10, force(STRETCHES), np.nan)))
    assert values(found) == approx([MU, GAMMA], rel=1e-4) and "3 of 25 rows" in warnings(found)


def test_a_model_that_misses_the_data_is_reported():
    found = fit(rod(), pull(noisy(force(STRETCHES) + np.sin(12 * STRETCHES), 0.05), sigma=0.05))
    assert "follow a pattern" in warnings(found) and "times its sigma" in warnings(found)


@pytest.mark.slow
def test_an_unstable_answer_is_not_stored(tmp_path):
    stage = ec.Ramp("stretch", 1.8, at_critical="stay")
    with pytest.raises(ec.SolverError, match=r"fitted state is unstable.*before the instability$"):
        fit(rod(length=20.0), pull(force(STRETCHES, 1.0, 9.0)), stage, output=tmp_path)
    assert assert_no_value(tmp_path, "unstable")["stable"] is False


@pytest.mark.slow
def test_an_instability_beyond_the_data_does_not_count():
    """A long rod is unstable once γ/μ exceeds 2 (λ³ + 2) / λ^1.5, here from λ = 1.04 on."""
    stage, stretches = ec.Ramp("stretch", 1.3, at_critical="stay"), np.linspace(1, 1.02, 8)
    model = rod(1.0, ec.Fluid(5.0, on="mantle"), length=40.0)
    found = fit(model, pull(force(stretches, 1.0, 5.9), stretches), stage, ["gamma"])
    assert values(found) == approx([5.9], rel=1e-3)
    assert found.summary["stable"] is True and found.results[0].states[-1]["stable"] is False


def test_a_failed_trial_does_not_end_the_fit():
    failed = []

    def fragile(model):
        if model.parameters["mu"] > 2.5 and len(failed) < 2:
            failed.append(model.parameters["mu"])
            raise ec.SolverError("it broke")
        return {}

    found = fit(rod(), pull(force(STRETCHES)), measures=fragile)
    assert found.summary["work"]["failed_trials"] == 2
    assert values(found) == approx([MU, GAMMA], rel=1e-4)


def test_a_fit_that_cannot_get_there_reports_no_values(tmp_path):
    def fragile(model):
        if model.parameters["mu"] > 2:
            raise ec.SolverError("it broke")
        return {}

    with pytest.raises(ec.SolverError, match="did not converge"):
        fit(rod(), pull(force(STRETCHES)), measures=fragile, output=tmp_path)
    written = json.loads((tmp_path / "fit.json").read_text())
    assert written["status"] == "failed" and not written["parameters"]


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["axisymmetric", "3d"])
def test_a_whole_outline_off_centre_gives_the_tension(geometry):
    radius = brentq(lambda r: r - 1 / r + 2 * (r**5 - 1 / r) + 2 * 0.7 * r, 0.5, 1)
    dim = 3 if geometry == "3d" else 2
    directions = np.random.default_rng(1).normal(size=(80, dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = noisy(radius * directions + 0.05 * np.eye(dim)[0], 3e-3)
    mesh = ec.sphere_mesh(0.35, geometry=geometry)
    model = ec.Model(mesh, ec.NeoHookean(1, 4), ec.Fluid(0.0), mirrors("xyz" if dim == 3 else "y"))
    data = ec.Data(points, outline="surface", offsets=["x"])
    found = fit(model, data, ec.Ramp("gamma", 0.2), ["gamma"])
    assert_near(found, {"gamma": 0.7, "offset.x": 0.05})


@pytest.mark.full_size
def test_the_contact_point_is_found_with_the_modulus():
    depths = np.linspace(-4e-3, 9e-3, 120)
    hertz = 16 / 3 * 2.0 * (depths - 2e-3).clip(0) ** 1.5
    table = {"z": depths, "F": noisy(hertz + 1e-3, 5e-5)}
    sizes = indentation.sphere_scales(0.01, 0.0, 0.0, math.inf)
    sphere = ec.Indenter("sphere", radius=1.0, on="top", name="indenter")
    model = indentation.model(sphere, 0.0, math.inf, sizes)
    name = "reports.indenter.force"
    data = ec.Data(table, {"depth": "z", name: "F"}, offsets=["depth", name])
    found = fit(model, data, ec.Ramp("depth", 0.01), ["mu"])
    assert values(found) == approx([2.0, 2e-3, 1e-3], rel=0.04)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameters": ["gama"]}, "Did you mean 'gamma'"),
        ({"parameters": ["stretch"]}, "runs along it"),
        ({"stages": ec.Ramp("mu", 2)}, "must be a stage's parameter"),
        ({"stages": [PULL, ec.Ramp("stretch", 1)]}, "stage = 1 or 2"),
        ({"bounds": {"mu": [2, 5]}}, "outside its bounds"),
        ({"data": pull([1, 2], [1.1, 1.2])}, "give more, or their `sigma`"),
        (
            {"data": ec.Data({"λ": [1], "F": [1]}, {"stretch": "λ", "force": "F"})},
            "unknown measure",
        ),
    ],
)
def test_a_fit_that_is_wrongly_stated_is_refused(changes, cause, tmp_path):
    given = {"data": pull(force(STRETCHES)), "output": tmp_path / "out"} | changes
    with pytest.raises(ec.InputError, match=cause):
        fit(rod(), **given)
    assert not (tmp_path / "out").exists()


@pytest.mark.full_size
def test_the_command_fits_a_curve_and_an_outline_on_two_ranks(tmp_path):
    (tmp_path / "case.toml").write_text("""
mesh = { shape = "cylinder", length = 1.0, cells = [2, 2] }
parameters = { stretch = 1.0 }
bulk = { model = "neo-hookean", mu = 0.7, kappa = 6.0 }
surface = [{ on = "mantle", model = "fluid", gamma = 0.3 }]
support = [{ on = "bottom", uy = 0.0 }, { name = "top", on = "top", uy = "stretch - 1" }]
stage = [{ parameter = "stretch", to = 1.8 }]
[fit]
parameters = ["mu", "gamma"]
[[fit.data]]
file = "pull.csv"
columns = { stretch = "stretch", reactions.top.y = "force (mN)" }
[[fit.data]]
file = "outline.csv"
outline = "mantle"
at = { stretch = 1.4 }
""")
    forces = [reference.homogeneous_cylinder(s, 0.8, 0, 6.0)[1] for s in STRETCHES]
    rows = [f"{s};{f}".replace(".", ",") for s, f in zip(STRETCHES, forces, strict=True)]
    (tmp_path / "pull.csv").write_text("\n".join(["stretch;force (mN)", *rows]))
    radius = reference.homogeneous_cylinder(1.4, 0.8, 0, 6.0)[0]
    (tmp_path / "outline.csv").write_text("z,r\n" + "".join(f"0.{i},{radius}\n" for i in range(9)))
    cli("fit", "case.toml", "--output", "out", ranks=2, cwd=tmp_path)
    found = json.loads((tmp_path / "out/fit.json").read_text())
    assert found["format"] == 1 and found["status"] == "complete"
    assert [own["value"] for own in found["parameters"].values()] == approx([1, 0.8], rel=1e-4)
    assert (tmp_path / "out/fit.png").exists()
    assert ec.Result.load(tmp_path / "out/run-2")["stretch"][-1] == 1.4
    assert "--overwrite" in refusal("fit", "case.toml", "--output", "out", cwd=tmp_path)
