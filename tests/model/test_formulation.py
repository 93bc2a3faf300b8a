"""The elements are chosen from the whole range of the stages, so that no state locks."""

import math

import pytest
from helpers import ROOT, RUBBER, run_path, slow_after, solve
from pytest import approx

import elastocap as ec

FORCE = "reactions.top.y"
RUBBERY = ec.NeoHookean(1.0, 4999.0)  # Poisson's ratio is 0.4999.


def pad(bulk, **options):
    """Return a bonded pad that is squeezed, whose force is 26% too high if its cells lock."""
    supports = [ec.Support(on="ymin"), ec.Support(on="ymax", name="top", ux=0.0, uy=-0.01)]
    mesh = ec.box_mesh((4, 1), (8, 2), simplices=True)
    return ec.Model(mesh, bulk, (), supports, geometry="plane-strain", **options)


@pytest.fixture(scope="module")
def unlocked():
    """The force on the pad when it has a pressure field from the start."""
    return approx(solve(pad(RUBBERY, formulation="mixed"))[FORCE][-1], rel=1e-7)


def test_a_ramp_of_poissons_ratio_does_not_lock(unlocked):
    result = run_path("ramped_poisson", ROOT / "tests/fixtures/cases")
    assert result[FORCE][-1] == approx(-0.855029, rel=1e-6) and result[FORCE][-1] == unlocked
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    ("mu", "kappa", "stages"),
    [
        (1.0, 0.0, [ec.Ramp("kappa", 4999.0)]),
        (1e3, 4999.0, [ec.Ramp("mu", 1.0)]),
        (1e6, 4999.0, [ec.Ramp("mu", 1.0)]),
        (1e-5, 4999e-5, [ec.Time(1.0, move={"mu": 1.0, "kappa": 4999.0})]),
        (2.0, 4.0, [ec.Time(1.0, move={"kappa": 4999.0, "mu": 1.0})]),
    ],
)
def test_a_ramp_ends_where_a_run_from_its_end_does(mu, kappa, stages, unlocked):
    assert solve(pad(ec.NeoHookean(mu, kappa)), stages)[FORCE][-1] == unlocked


def test_a_stage_that_ends_early_counts_with_its_start():
    stages = [ec.Ramp("kappa", 0.5, at_critical="stop"), ec.Ramp("mu", 0.01)]
    assert solve(pad(ec.NeoHookean(1.0, 50.0)), stages).summary["inputs"]["mixed"] == ["bulk"]


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["sin(pi * time)**2", "exp(-((time - 0.5) / 1e-4)**2)"])
def test_a_formula_may_peak_inside_a_stage(shape, unlocked):
    result = solve(pad(ec.NeoHookean(1.0, f"4 + 4995 * {shape}")), ec.Time(1.0, report=[0.5]))
    assert result[FORCE][list(result["time"]).index(0.5)] == unlocked


@pytest.mark.slow
def test_the_softest_place_of_a_material_decides():
    graded = pad(ec.NeoHookean("exp(-6 * y)", 50.0))
    assert solve(graded).summary["inputs"]["mixed"] == ["bulk"]


def test_a_model_is_as_built_again_in_its_next_run():
    model = pad(ec.NeoHookean(1.0, 4.0))
    solve(model, ec.Ramp("kappa", 200.0))
    assert model.parameters["kappa"] == 200.0
    assert solve(model).summary["inputs"]["mixed"] == []


def test_a_run_can_start_from_one_with_other_elements(unlocked):
    soft = ec.NeoHookean(1.0, 4.0)
    first = solve(pad(soft))
    stiffened = solve(pad(soft), ec.Ramp("kappa", 4999.0), start=first)
    assert stiffened[FORCE][-1] == unlocked
    assert solve(pad(RUBBERY), start=first)[FORCE][-1] == unlocked
    assert solve(pad(soft), start=stiffened)[FORCE][-1] == unlocked


def stop_beyond(kappa):
    def measures(model):
        if model.parameters["kappa"] > kappa:
            raise ec.Interrupted("enough")
        return {}

    return measures


@pytest.mark.parametrize(("stored", "reached"), [("auto", 1000), ("locked", 50), ("locked", 1000)])
def test_a_stored_run_resumes_unless_its_states_are_locked(stored, reached, unlocked, tmp_path):
    soft, stage = ec.NeoHookean(1.0, 4.0), ec.Ramp("kappa", 4999.0, report=[10, 50, 1000])
    with pytest.raises(ec.Interrupted):
        solve(pad(soft, formulation=stored), stage, output=tmp_path, measures=stop_beyond(reached))
    if (stored, reached) == ("locked", 1000):
        with pytest.raises(ec.InputError, match="states are too stiff"):
            solve(pad(soft), stage, output=tmp_path, resume=True)
        return
    before = ec.Result.load(tmp_path).states
    result = solve(pad(soft), stage, output=tmp_path, resume=True)
    assert result[FORCE][-1] == unlocked and result.states[: len(before)] == before


@pytest.mark.slow
def test_a_fit_that_reaches_a_stiff_volume_does_not_lock():
    stage = ec.Ramp("top.uy", -0.02, report=[-0.015])
    truth = solve(pad(ec.NeoHookean(1.0, 1000.0)), stage)
    data = ec.Data({"u": truth["uy"], "F": truth[FORCE]}, {"uy": "u", FORCE: "F"})
    found = ec.fit(pad(ec.NeoHookean(1.0, 20.0)), stage, ["kappa"], data, quiet=True)
    assert found.parameters["kappa"].value == approx(1000.0, rel=1e-3)


def test_linear_cells_that_would_lock_become_quadratic(unlocked):
    model = pad(ec.NeoHookean(1.0, 4.0), degree=1)
    assert solve(model).summary["inputs"]["degree"] == 1
    result = solve(model, ec.Ramp("kappa", 4999.0))
    assert result[FORCE][-1] == unlocked
    assert "the degree is 2 and not 1" in result.summary["warnings"][0]
    assert solve(model, start=result)[FORCE][-1] == unlocked


@pytest.mark.slow
def test_linear_bricks_do_not_carry_a_tension_that_would_make_them_slide():
    mesh, film = ec.box_mesh((1, 1, 1), (2, 2, 2)), ec.Fluid(0.0)
    model = ec.Model(mesh, RUBBER, film, degree=1, formulation="displacement")
    with pytest.raises(ec.InputError, match=r"false instabilities: .* 6 cell sizes"):
        solve(model, ec.Ramp("gamma", 3.0))


def test_locked_results_must_be_asked_for():
    with pytest.raises(ec.InputError, match=r"locking: bulk reaches kappa/mu = 5e\+03"):
        solve(pad(ec.NeoHookean(1.0, 4.0), formulation="displacement"), ec.Ramp("kappa", 4999.0))
    (warning,) = solve(pad(RUBBERY, formulation="locked")).summary["warnings"]
    assert warning.startswith("volumetric locking")


def rubber(F, mu):
    return ec.NeoHookean(1.0, 1.0).density(F, {"mu": mu})


@pytest.mark.parametrize(
    "law",
    slow_after(0, [ec.NeoHookean, lambda mu, kappa: ec.CustomBulk(rubber, mu=mu, kappa=kappa)]),
)
def test_an_incompressible_pad_that_softens_does_not_lock(law):
    soft = solve(pad(ec.NeoHookean(1.0, math.inf)))[FORCE][-1]
    assert solve(pad(law(1e3, math.inf)), ec.Ramp("mu", 1.0))[FORCE][-1] == approx(soft, rel=1e-6)


@pytest.mark.slow
def test_the_stiffness_of_a_contact_follows_the_modulus():
    def force(mu, stages=()):
        punch = ec.Indenter(on="ymax", shape="cylinder", radius=2.0, depth=0.1, name="tip")
        mesh, bulk = ec.box_mesh((2, 1), (16, 4)), ec.NeoHookean(mu, math.inf)
        supports = [ec.Support(on="ymin"), ec.Symmetry(on="xmin")]
        model = ec.Model(mesh, bulk, (), supports, punch, geometry="plane-strain")
        return solve(model, stages)["reactions.support1.y"][-1]

    assert force(1.0, ec.Ramp("mu", 1e4)) == approx(force(1e4), rel=1e-6)
