"""Values as experimenters write them, and messages that name what they wrote."""

import pytest
from helpers import CASE, ROOT, RUBBER, assert_same_run, refusal, slow_after, solve
from pytest import approx

import elastocap as ec

FILES = ROOT / "tests/fixtures/files"


def run(folder, text, **options):
    (folder / "case.toml").write_text(text)
    return ec.run_case(folder / "case.toml", quiet=True, plots=False, **options)


@pytest.mark.parametrize(
    ("bulk", "nu"),
    slow_after(
        1,
        [
            (ec.NeoHookean(E=3000, nu=0.3), 0.3),
            (ec.NeoHookean(E=3000, nu=0.499), 0.499),
            (ec.NeoHookean(E=3000, nu=0.5), 0.5),
            (ec.NeoHookean(mu=3000 / 2.4, nu=0.2), 0.2),
            (ec.Gent(E=3000, nu=0.3, jm=5), 0.3),
        ],
    ),
)
def test_a_bar_has_the_youngs_modulus_and_poissons_ratio_given(bulk, nu):
    pull = ec.Traction(ty=3e-3, on="top")
    model = ec.Model(ec.cylinder_mesh(2, (1, 1)), bulk, [], ec.Support(on="bottom", uy=0), pull)
    solve(model)
    bottom, top = model.mesh.bounds[:, 1]
    assert model.displacement_at([1, top]) == approx([-nu * 1e-6, (top - bottom) * 1e-6], 1e-4)


def test_youngs_modulus_is_a_parameter():
    assert ec.run_case(FILES / "case_E_nu.toml", quiet=True)["E"] == [3000]
    bulk, pull = ec.NeoHookean(E=1.0, nu=0.3), ec.Traction(ty=1e-6, on="top")
    model = ec.Model(ec.cylinder_mesh(2, (1, 1)), bulk, [], ec.Support(on="bottom", uy=0), pull)
    result = solve(model, ec.Ramp("E", to=4))
    assert result["max_displacement"] * result["E"] == approx(result["max_displacement"][0], 1e-4)
    with pytest.raises(ec.InputError, match=r"nu must be below 0\.5"):
        solve(model, ec.Ramp("nu", to=0.5))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"E": 1, "kappa": 4}, "not the bulk modulus"),
        ({"E": 1}, "'nu' is missing"),
        ({"E": 1, "nu": 0.6}, r"nu must be below 0\.5"),
    ],
)
def test_moduli_that_do_not_fit(keys, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.NeoHookean(**keys)


@pytest.mark.slow
def test_a_quoted_number_is_a_number(tmp_path):
    assert ec.run_case(FILES / "case_quoted_number.toml", quiet=True)["gamma"][-1] == 1e-5
    quoted = CASE.replace("cells = [2, 4]", 'cells = ["2", "4"]').replace("y = 0", 'y = "0"')
    for entry in ["to = 0.5", "gamma = 0.0", "stretch = 1.2", "degree = 2", "mu = 1.0"]:
        quoted = quoted.replace(entry, entry.replace("= ", '= "') + '"')
    assert_same_run(run(tmp_path, quoted).summary, run(tmp_path, CASE).summary, 1e-12)


@pytest.mark.slow
def test_a_quoted_number_is_named_like_a_plain_one(tmp_path):
    case = CASE + '[[surface]]\nname = "cap"\nmodel = "fluid"\ngamma = "0.1"'
    with pytest.raises(ec.InputError, match="several parts have a parameter 'gamma'"):
        run(tmp_path, case)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('mu = "1 kPa"', r"bulk\.mu: '1 kPa' is neither .* without a unit"),
        ("mu = 1 kPa", "not valid TOML.*: mu = 1 kPa"),
        ("mue = 1.0", "unknown key 'mue'. Did you mean 'mu'"),
        ("G = 1.0", r"unknown key 'G'\. Valid"),
    ],
)
def test_messages_name_the_key(entry, message, tmp_path):
    with pytest.raises(ec.InputError, match=message):
        run(tmp_path, CASE.replace("mu = 1.0", entry))


def test_python_errors_name_keywords_and_commands_name_flags(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(ec.InputError, match=r"resume=True.*overwrite=True") as error:
        solve(ec.Model(ec.cylinder_mesh(4, (2, 4)), RUBBER), output=tmp_path)
    assert "--" not in str(error.value)
    assert "--resume" in refusal("cylinder", "--output", tmp_path)
