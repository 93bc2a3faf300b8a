"""An Abaqus tie joins faces that match. Whatever else connects the body is refused."""

import itertools

import numpy as np
import pytest
from helpers import ROOT, RUBBER, solve
from mesh_helpers import area, count, read_text, volume
from pytest import approx
from scipy.optimize import brentq

import elastocap as ec
from elastocap.meshes import cells

CASE = ROOT / "tests/fixtures/cases/tied.toml"
TIED = CASE.with_suffix(".inp").read_text()
LOOSE = TIED[: TIED.index("*Tie")]
KINDS = {
    "CPE4": ("quadrilateral", 4),
    "CPE8": ("quadrilateral", 8),
    "C3D8": ("hexahedron", 8),
    "C3D20": ("hexahedron", 20),
}


@pytest.fixture
def deck(tmp_path):
    return lambda text: read_text(tmp_path / "a.inp", text)


def part(name, kind, columns, width=1.0):
    """A row of cells of height 1 along x, with its faces y = 0 and y = 1 as surfaces."""
    shape, node_count = KINDS[kind]
    reference, labels, rows = cells.vtk_nodes(shape, node_count), {}, []
    for column in range(columns):
        places = [(width * (column + x) / columns, *others) for x, *others in reference.tolist()]
        rows.append([column + 1, *(labels.setdefault(x, len(labels) + 1) for x in places)])
    nodes = [[label, *place] for place, label in labels.items()]
    base, top = ("S1", "S3") if shape == "quadrilateral" else ("S3", "S5")

    def lines(table):
        return "".join(", ".join(map(str, row)) + "\n" for row in table)

    return (
        f"*Part, name={name}\n*Node\n{lines(nodes)}*Element, type={kind}, elset=all\n{lines(rows)}"
        f"*Surface, name=base\nall, {base}\n*Surface, name=top\nall, {top}\n"
        f"*Surface, name=skin\nall,\n*Surface, name=base_nodes, type=NODE\n"
        f"{lines([label] for label, _, y, *_ in nodes if y == 0)}*End Part\n"
    )


def stack(lower, upper, tie="*Tie, name=glue\nb.base, a.top", shift="0, 1, 0"):
    return (
        f"{part('lower', *lower)}{part('upper', *upper)}*Assembly\n"
        "*Instance, name=a, part=lower\n*End Instance\n"
        f"*Instance, name=b, part=upper\n{shift}\n*End Instance\n{tie}\n*End Assembly\n"
    )


def test_two_tied_squares_stretch_as_one():
    def stress(stretch, other_stretch):
        """Return the nominal stress of the neo-Hookean solid with μ = 1 and κ = 4."""
        return stretch - 1 / stretch + 2 * ((stretch * other_stretch) ** 2 - 1) / stretch

    lateral = brentq(stress, 0.5, 1, args=(1.1,))
    result = ec.run_case(CASE, quiet=True)
    assert result["reactions.top.y"][-1] == approx(stress(1.1, lateral))
    assert not result.summary["warnings"]


def test_two_tied_squares_on_a_clamped_base_act_as_one_block():
    def reaction(mesh):
        top = ec.Support(on=ec.Where(y=2), uy=0.2, name="top")
        model = ec.Model(
            mesh, RUBBER, [], [ec.Support(on=ec.Where(y=0)), top], geometry="plane-strain"
        )
        return solve(model)["reactions.top.y"][-1]

    tied = reaction(ec.read_mesh(CASE.with_suffix(".inp")))
    assert tied == approx(reaction(ec.box_mesh((1, 2), (1, 2))))
    assert tied == approx(0.316942, abs=1e-6)


TIES = [
    "*Tie, name=glue, adjust=yes, position tolerance=0.01\nb.base, a.top",
    "*Tie, name=glue\na.top, b.base",
    "*Tie, name=glue\nb.base_nodes, a.top",
    "*Tie, name=glue\nb.skin, a.skin",
    "*Contact Pair, interaction=i, tied, adjust=0.01\nb.base, a.top",
]


@pytest.mark.parametrize(("kind", "tie"), list(itertools.product(KINDS, TIES)))
def test_matching_faces_of_instances_are_joined(kind, tie, deck):
    mesh = deck(stack((kind, 3), (kind, 3), tie))
    assert (mesh.piece_count, volume(mesh), area(mesh, "a.top")) == approx((1, 2, 1))
    assert area(mesh) == approx(6 if mesh.dim == 2 else 10) and not mesh.warnings
    # The midside nodes are joined too.
    places = np.unique(mesh.cell_nodes().reshape(-1, 3).round(9), axis=0)
    assert len(mesh.dolfinx.geometry.x) == len(places)


@pytest.mark.parametrize("tie", TIES[:2])
def test_one_surface_may_reach_beyond_the_other(tie, deck):
    mesh = deck(stack(("CPE4", 4, 2.0), ("CPE4", 2), tie, shift="0.50001, 1.00002"))
    assert (mesh.piece_count, area(mesh)) == approx((1, 8), 1e-4)


def test_a_turned_instance_is_joined(deck):
    turned = "0, 1, 0\n0.5, 0, 0.5, 0.5, 1, 0.5, 180"
    assert deck(stack(("C3D20", 2), ("C3D20", 2), shift=turned)).piece_count == 1


@pytest.mark.parametrize(
    "text",
    [
        stack(("CPE4", 2), ("CPE4", 3)),
        stack(("CPE4", 2), ("CPE4", 4)),
        stack(("C3D8", 4), ("C3D8", 2)),
        stack(("CPE4", 2), ("CPE8", 1)),
        stack(("CPE4", 2), ("CPE4", 2), shift="0.25, 1"),
        stack(("CPE4", 2), ("CPE4", 2), shift="0, 1.03"),
        stack(("CPE4", 2), ("CPE4", 2)).replace("\n5, 1.0, 0.0", "\n5, 0.9, 0.0"),
    ],
    ids=["2 on 3", "finer", "coarser", "other order", "shifted", "gap", "in part"],
)
def test_faces_that_do_not_match_are_refused(text, deck):
    with pytest.raises(ec.InputError, match=r"'b\.base' and 'a\.top' do not match near"):
        deck(text)


REFERENCE_POINT = "*Node, nset=rp\n99, 0, 5\n"


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*Equation\n2\n4, 1, 1., 5, 1, -1.", "constrains nodes"),
        ("*Equa\n2\nrp, 1, 1., 5, 1, -1.", "constrains nodes"),
        ("*Equation, input=terms.txt", "constrains nodes"),
        ("*MPC\nTIE, 4, 5", "constrains nodes"),
        ("*Coupling, ref node=rp, surface=LOWER_TOP\n*Kinematic", "constrains nodes"),
        ("*Kinematic Coupling, ref node=99\n7, 1, 2", "constrains nodes"),
        ("*Rigid Body, ref node=rp, elset=UPPER", "constrains nodes"),
        ("*Nset, nset=n\n7, 8\n*Rigid Body, ref node=rp, tie nset=n", "constrains nodes"),
        ("*Embedded Element, host elset=LOWER\nUPPER", "embeds elements"),
        ("*Contact Pair, interaction=i\nUPPER_BASE, LOWER_TOP", "contact between parts"),
        ("*Contact\n*Contact Inclusions, all exterior", "contact between parts"),
        ("*Step\n*Model Change, remove\nUPPER\n*End Step", "removes or adds elements"),
        ("*Tie, name=t, cyclic symmetry\nUPPER_BASE, LOWER_TOP", "cyclic symmetry"),
        ("*Surface, type=SEGMENTS, name=die\n*Tie, name=t\nLOWER_TOP, die", "holds no faces"),
        ("*Element, type=SPRINGA\n9, 1, 8", "SPRINGA elements act on the body"),
        ("*Element, type=CONN2D2\n9, 99, 8", "CONN2D2 elements act on the body"),
        ("*Element, type=COH2D4\n9, 4, 3, 6, 5", "COH2D4 elements act on the body"),
        ("*Element, type=T2D2, elset=w\n9, 1, 8\n*Solid Section, elset=w", "that are attached"),
    ],
)
def test_other_connections_are_refused(cards, cause, deck):
    with pytest.raises(ec.InputError, match=cause):
        deck(f"{LOOSE}{REFERENCE_POINT}{cards}\n")


def test_a_rigid_indenter_and_a_skin_do_not_change_the_body(deck):
    mesh = deck(
        f"{TIED}{REFERENCE_POINT}*Node\n98, 1, 5\n*Element, type=R2D2, elset=die\n9, 98, 99\n"
        "*Rigid Body, ref node=rp, elset=die\n*Surface, name=die\ndie, SPOS\n"
        "*Equation\n2\n98, 1, 1., 99, 1, -1.\n*Contact Pair, interaction=i\nUPPER_BASE, die\n"
        "*Element, type=T2D2, elset=skin\n10, 7, 8\n*Solid Section, elset=skin\n*Parameter\n"
    )
    assert (mesh.piece_count, volume(mesh), count(mesh, "skin")) == (1, approx(2), 1)
