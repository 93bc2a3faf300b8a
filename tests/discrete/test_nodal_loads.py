"""Loads whose energy is written in NumPy: springs between distant nodes, and a thin barrier."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse
from helpers import ROOT, assert_derivatives_match, cli, petsc_options, solve
from pytest import approx
from scipy.optimize import brentq

import elastocap as ec
from elastocap.discrete.energies.gathering import GatheredNodes
from elastocap.forms.nodal import NodalLoad
from elastocap.forms.term import coefficient
from elastocap.solvers.linear.direct import FallbackFactors
from elastocap.solvers.linear.iterative import IterativeSolver

pytestmark = pytest.mark.slow

MU, KAPPA, WIDTH, HEIGHT = 3.0, 12.0, 4.0, 2.0
PLAIN = {"geometry": "plane-strain"}
# The top and the bottom slide, so that the block has a uniform strain along x alone.
CHANNEL = [ec.Support(on=["ymin", "ymax"], uy=0.0), ec.Support(on="xmin", ux=0.0)]


def shares(site):
    """The length of the straight quadratic edges that each node stands for."""
    lengths = np.linalg.norm(site.rest[site.facets[:, 0]] - site.rest[site.facets[:, 1]], axis=1)
    return np.bincount(site.facets.ravel(), np.outer(lengths, [1 / 6, 1 / 6, 2 / 3]).ravel())


@dataclass
class Cables(NodalLoad):
    """Cables join opposite nodes of the two ends. They pull once they exceed their `length`."""

    k: float = coefficient(at_least=0)
    length: float = coefficient(above=0)

    def _taut(self, site):
        order = np.lexsort(site.rest.round(9).T[::-1])
        left, right = np.split(order, 2)
        spans = site.positions[right] - site.positions[left]
        lengths = np.linalg.norm(spans, axis=1)
        for i, j, span, length in zip(left, right, spans, lengths, strict=True):
            if length > site.c["length"]:
                k = site.c["k"] * shares(site)[i]
                yield i, j, k, span / length, length, length - site.c["length"]

    def value(self, site):
        return sum(k * extension**2 / 2 for _, _, k, _, _, extension in self._taut(site))

    def gradient(self, site):
        forces = np.zeros(site.rest.shape)
        for i, j, k, along, _, extension in self._taut(site):
            forces[[i, j]] += k * extension * np.outer([-1, 1], along)
        return forces

    def hessian(self, site):
        matrix = np.zeros((site.rest.size, site.rest.size))
        for i, j, k, along, length, extension in self._taut(site):
            axial, dofs = np.outer(along, along), [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
            block = k * (axial + extension / length * (np.eye(2) - axial))
            matrix[np.ix_(dofs, dofs)] += np.kron([[1, -1], [-1, 1]], block)
        return scipy.sparse.csr_array(matrix)


class SlackCables(Cables):
    is_smooth = False


@dataclass
class Sheet(NodalLoad):
    """A sheet at x = `at` repels nodes on both sides, with an energy k (reach − d)³/d."""

    at: float = coefficient()
    reach: float = coefficient(0.02)
    k: float = coefficient(1e3)

    def _derivative(self, site, order):
        offset, r = site.positions[:, 0] - site.c["at"], site.c["reach"]
        d = np.minimum(np.abs(offset), r)
        by_distance = [(r - d) ** 3 / d, 3 * r - 2 * d - r**3 / d**2, 2 * (r / d) ** 3 - 2][order]
        return site.c["k"] * shares(site) * (d < r) * np.sign(offset) ** order * by_distance

    def value(self, site):
        return self._derivative(site, 0).sum()

    def gradient(self, site):
        return np.outer(self._derivative(site, 1), [1, 0])

    def hessian(self, site):
        return scipy.sparse.diags_array(np.outer(self._derivative(site, 2), [1, 0]).ravel())


class Barrier(Sheet):
    def max_step(self, start, end):
        before, after = (site.positions[:, 0] - site.c["at"] for site in (start, end))
        crosses = before * after <= 0
        return (before[crosses] / (before - after)[crosses]).min(initial=1.0)


class KinkedBarrier(Barrier):
    is_smooth = False


def stress(stretch):
    return (MU + KAPPA / 2) * (stretch - 1 / stretch)


def block(loads, supports=CHANNEL, **options):
    mesh = ec.box_mesh((WIDTH, HEIGHT), (4, 2))
    return ec.Model(mesh, ec.NeoHookean(MU, KAPPA), (), supports, loads, **PLAIN, **options)


def pulled(loads, **options):
    return block([ec.Traction(on="xmax"), *loads], **options)


def run(model, stages=(), **options):
    return solve(model, stages, probes={"end": [WIDTH, 0]}, **options)


@pytest.mark.parametrize(("solver", "by_grip"), [("direct", False), ("iterative", True)])
def test_cables_that_become_taut_share_the_load(solver, by_grip):
    """The pattern of the Hessian grows on the way out, and shrinks on the way back."""
    cables = SlackCables(5.0, 4.4, on=["xmin", "xmax"])
    if by_grip:
        grip = ec.Grip(on="xmax", fx="pull * 2", uy=0.0)
        model, name = block(cables, [*CHANNEL, grip], parameters={"pull": 0.0}), "pull"
    else:
        model, name = pulled([cables]), "tx"
    result = run(model, [ec.Ramp(name, 8.0), ec.Ramp(name, 1.0)], solver=solver)
    stretch = 1 + result["probes.end.x"] / WIDTH
    extension = np.maximum(WIDTH * stretch - 4.4, 0)
    assert extension.max() > 0.5 and extension[-1] == 0 and result["stable"].all()
    pull = np.array([state["parameters"][name] for state in result.states])
    assert stress(stretch) + 5.0 * extension == approx(pull, abs=1e-7)
    if not by_grip:
        work = pull * HEIGHT * result["probes.end.x"]
        assert result["load_potential"] == approx(5.0 * HEIGHT * extension**2 / 2 - work, abs=1e-7)
        assert result["energy"] == approx(result["bulk_energy"] + result["load_potential"])


def test_the_factors_behind_the_iterative_solver_follow_the_pattern():
    model = block(Cables(5.0, 3.0, on=["xmin", "xmax"]))
    system, forces = model.system, model.system.generic_vector()
    with closing(IterativeSolver(system, symmetric=True)) as solver:
        for length in (5.0, 3.0):
            system.at_rest(model.parameters | {"length": length}).load()
            solver.update()
            solver.fallback = solver.fallback or FallbackFactors(solver)
            assert solver.multiply(solver.fallback.solve(forces)) == approx(forces, abs=1e-10)
            assert solver.inertia() == (0, True)


def test_supports_carry_the_force_of_cables():
    supports = [CHANNEL[0], CHANNEL[1], ec.Support(on="xmax", ux=1.0, name="end")]
    (state,) = run(
        block(
            Cables("max(2 * c, sqrt(c))", 3.0, on=["xmin", "xmax"]), supports, parameters={"c": 2.5}
        )
    ).states
    assert state["reactions"]["end"][0] == approx(HEIGHT * (stress(1.25) + 5.0 * 2.0))
    assert state["load_potential"] == approx(HEIGHT * 5.0 * 2.0**2 / 2)


@pytest.mark.parametrize("supports", [CHANNEL, [ec.Periodic(on=["ymin", "ymax"])]])
def test_derivatives_match_finite_differences_as_the_pattern_changes(supports):
    cables = Cables(5.0, 3.0, on=["xmin", "xmax"])
    model = block([cables, Sheet(4.5, 1.0, 2.0, on="xmax")], supports)
    for length in (5.0, 4.0, 3.0, 5.0):
        assert_derivatives_match(model, 0.05, length=length, **{"load factor": 0.7})


def test_the_energy_grows_with_the_load_factor_and_counts_mirror_images():
    model = block(Cables(5.0, 3.0, on=["xmin", "xmax"]), [ec.Symmetry(on="ymin")])
    model.system.at_rest(model.parameters | {"load factor": 0.3}).load()
    assert model.system.totals()["load_potential"] == approx(0.3 * 2 * HEIGHT * 5.0 / 2)


def test_a_free_body_takes_balanced_cables_but_no_net_load():
    assert run(block(Cables(0.5, 3.0, on=["xmin", "xmax"]), ()))["load_potential"][0] > 0
    with pytest.raises(ec.InputError, match="net load"):
        run(block(Sheet(4.5, 1.0, on="xmax"), ()))


def test_modes_that_would_miss_the_load_are_refused_or_not_checked():
    cables = Cables(0.5, 3.0, on=["xmin", "xmax"], name="cables")
    with pytest.raises(ec.InputError, match="Bloch waves cannot be checked: cables"):
        run(block(cables, [ec.Periodic(on=["ymin", "ymax"])]), bloch=True)
    sheet = Sheet(4.5, on="xmax")
    mesh, rubber = ec.box_mesh((WIDTH, HEIGHT), (2, 1)), ec.NeoHookean(MU, KAPPA)
    with pytest.raises(ec.InputError, match="azimuthal modes cannot be checked"):
        run(ec.Model(mesh, rubber, loads=sheet, geometry="axisymmetric"), azimuthal=[1])
    assert "not checked" in str(run(block(cables, [ec.Symmetry(on="ymin")])).summary)


def test_mistakes_in_a_load_are_named():
    with pytest.raises(ec.InputError, match="must not vary in space"):
        block(Sheet("5 + y", on="xmax"))

    class Flat(Sheet):
        def gradient(self, site):
            return super().gradient(site).ravel()

    with pytest.raises(ec.InputError, match=r"gradient of flat failed.*shape"):
        run(block(Flat(5.0, on="xmax", name="flat")))


def gap_under(pull, at):
    """The distance from the sheet at which it and the block together balance a traction."""

    def unbalanced(d):
        return stress((at - d) / WIDTH) + 1e3 * (0.02**3 / d**2 + 2 * d - 0.06) - pull

    return brentq(unbalanced, 1e-6, 0.02, xtol=1e-14)


def test_an_unlimited_step_tunnels_through_the_sheet():
    result = run(pulled([Sheet(4.3, on="xmax")]), ec.Ramp("tx", 8.0))
    assert result["probes.end.x"][-1] > 1.0


@pytest.mark.parametrize(
    ("barrier", "stage"),
    [(Barrier, ec.Ramp("tx", 8.0)), (KinkedBarrier, ec.Time(1.0, move={"tx": 8.0}))],
)
def test_a_barrier_stops_the_body(barrier, stage):
    result = run(pulled([barrier(4.3, on="xmax")]), stage)
    assert result["probes.end.x"].max() < 0.3
    assert 0.3 - result["probes.end.x"][-1] == approx(gap_under(8.0, 4.3), rel=1e-6)


@pytest.mark.parametrize("options", ["", "-snes_type newtontr"])
def test_a_barrier_stops_the_first_loading_with_any_method(options):
    with petsc_options(options):
        result = run(block([ec.Traction(8.0, on="xmax"), Barrier(4.3, on="xmax")]))
    assert 0.3 - result["probes.end.x"][0] == approx(gap_under(8.0, 4.3), rel=1e-5)


def test_a_moving_barrier_pushes_the_body():
    result = run(block(Barrier(4.3, on="xmax")), ec.Ramp("at", 3.7))
    assert -0.3 - result["probes.end.x"][-1] == approx(gap_under(0.0, 3.7), rel=1e-6)


def test_a_support_cannot_carry_the_body_through_a_barrier():
    supports = [*CHANNEL, ec.Support(on="xmax", ux="shift")]
    model = block(Barrier(4.3, on="xmax"), supports, parameters={"shift": 0.0})
    with pytest.raises(ec.SolverError, match=r"shift = 0\.(29|3)"):
        run(model, ec.Ramp("shift", 1.0))


def print_gathered_nodes():
    model = block(Sheet(9.0, on=["xmin", "ymax", "xmax"]))
    nodes = GatheredNodes(model.system.layout, model.system.potential.loads[0].domain.members)
    if model.mesh.comm.rank == 0:
        print((nodes.rest.round(9) + 0.0).tolist(), nodes.facets.tolist())


def test_two_ranks_see_the_same_nodes_and_find_the_same_states(capsys):
    script = """
import test_nodal_loads as t
t.print_gathered_nodes()
t.test_the_factors_behind_the_iterative_solver_follow_the_pattern()
t.test_cables_that_become_taut_share_the_load("direct", True)
t.test_a_barrier_stops_the_first_loading_with_any_method("")
"""
    folders = [str(ROOT / "tests"), str(ROOT / "tests/discrete")]
    done = cli(program=["-c", f"import sys, mpi4py.MPI; sys.path += {folders}{script}"], ranks=2)
    print_gathered_nodes()
    assert done.stdout == capsys.readouterr().out
