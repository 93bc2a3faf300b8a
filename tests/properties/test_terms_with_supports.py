"""With every kind of support, the residual and the tangent of every term are exact derivatives.

The terms of one table act together, so that few forms are compiled. A wrong term still shows, since
the finite differences are accurate to six digits.
"""

import pytest
from helpers import RUBBER, assert_derivatives_match, sample_coefficients
from scipy.spatial.transform import Rotation

import elastocap as ec
from elastocap.cli.tables import classes_of
from elastocap.forms.bending import Bending
from elastocap.meshes.drawing import grid
from elastocap.solvers.state import LOAD_FACTOR

pytestmark = pytest.mark.slow

# Each holds the faces "start" and "end" of a body that runs along y, from 0 to 2.
SUPPORTS = {
    "clamps": [ec.Support(on=["start", "end"])],
    "moving clamp": [ec.Support(on="start"), ec.Support(on="end", ux=0.1, uy=0.3)],
    "moving planes": [ec.Support(on=["start", "end"], uy="0.2 * y - 0.1")],
    "rollers": [ec.Roller(on=["start", "end"])],
    "mirror and moving plane": [ec.Symmetry(on="start"), ec.Support(on="end", uy=0.3)],
    "moving grip": [ec.Roller(on="start"), ec.Grip(on="end", uy=0.3)],
    "pulled grip": [ec.Support(on="start", uy=-0.2), ec.Grip(on="end", fy=0.4)],
    "stretched cell": [ec.Periodic(on=["start", "end"], stretch=1.2)],
}
# These need plane strain, and cannot close a cavity.
TILTING = {
    "bent plane": [ec.Roller(on="start"), ec.Support(on="end", ux=0.0, uy="0.1 * x**2")],
    "turned grip": [ec.Roller(on="start"), ec.Grip(on="end", uy=0.2, angle=10.0)],
    "grip with a torque": [ec.Roller(on="start"), ec.Grip(on="end", uy=0.2, torque=0.3)],
    "sheared cell": [ec.Periodic(on=["start", "end"], stretch=1.2, shear=0.3)],
}
# These terms need a body or a partner of their own.
APART = {ec.Gel, ec.Bath, ec.Cavity, ec.Drop}
BENDING = [cls for cls in classes_of("surface").values() if issubclass(cls, Bending)]
NEEDS = {
    ec.LineForce: {"on": ec.Where(x=2, y=1)},
    ec.Pressure: {"on": "inner"},
    ec.Indenter: {
        "on": "outer",
        "shape": "cylinder",
        "radius": 3.0,
        "depth": 0.1,
        "adhesion": 0.5,
        "direction": (-1, 0),
        "at": (2, 1),
    },
}


def sample(cls, **given):
    """Return an instance with each coefficient at a value of its own, within its bounds."""
    given |= sample_coefficients(cls, direction=(0.0, 1.0, 0.0))
    return cls(**given | NEEDS.get(cls, {}))


def terms_of(table):
    return [cls for cls in classes_of(table).values() if cls not in APART]


def wall(rows=2, degrees=0):
    """Return the section from x = 1 to 2 and from y = 0 to 2, turned by `degrees`."""
    faces = {"inner": (0, 1.0), "outer": (0, 2.0), "start": (1, 0.0), "end": (1, 2.0)}
    source = grid([1.0, 0.0], [2.0, 2.0], [2, rows], False, faces)
    source.points = Rotation.from_euler("z", degrees, degrees=True).apply(source.points)
    return ec.Mesh(lambda: source)


def assert_consistent(model, **parameters):
    """Check the model at full load, and on its way there from rest."""
    assert model.balance.is_conservative()
    for share in (1.0, 0.6):
        assert_derivatives_match(model, 0.05, **parameters, **{LOAD_FACTOR: share})


@pytest.mark.parametrize("kind", SUPPORTS | TILTING)
def test_all_materials_and_membranes(kind):
    count = len(bulks := terms_of("bulk"))
    layers = [
        sample(cls, on=ec.Where(y=[2 * i / count, 2 * (i + 1) / count]))
        for i, cls in enumerate(bulks)
    ]
    surfaces = [sample(cls, on="inner") for cls in terms_of("surface") if cls not in BENDING]
    parts = layers, surfaces, (SUPPORTS | TILTING)[kind]
    assert_consistent(ec.Model(wall(count), *parts, geometry="plane-strain", degree=1))


@pytest.mark.parametrize("kind", SUPPORTS | TILTING)
def test_all_surfaces_that_bend(kind):
    """They stand apart, since their forms depend on how they end."""
    parts = [sample(cls, on="inner") for cls in BENDING], (SUPPORTS | TILTING)[kind]
    assert_consistent(ec.Model(wall(), RUBBER, *parts, geometry="plane-strain", degree=1))


@pytest.mark.parametrize("kind", SUPPORTS | TILTING)
def test_all_loads_in_plane_strain(kind):
    parts = (SUPPORTS | TILTING)[kind], [sample(cls) for cls in terms_of("load")]
    assert_consistent(ec.Model(wall(), RUBBER, (), *parts, geometry="plane-strain", degree=1))


@pytest.mark.parametrize("kind", SUPPORTS)
def test_a_tube_with_a_liquid_inside_and_a_pressure_outside(kind):
    parts = SUPPORTS[kind], [ec.Cavity(1.2, on="inner"), ec.Pressure(0.7, on="outer")]
    assert_consistent(ec.Model(wall(), RUBBER, (), *parts, geometry="axisymmetric", degree=1))


@pytest.mark.parametrize("kind", SUPPORTS | TILTING)
def test_a_gel_in_its_bath(kind):
    gel, bath = ec.Gel(1.0, 0.2, 10.0, 0.5, 1.4), ec.Bath(potential=-0.1, on="inner")
    model = ec.Model(wall(), gel, (), (SUPPORTS | TILTING)[kind], bath, geometry="plane-strain")
    assert_consistent(model, duration=0.0)


@pytest.mark.parametrize(
    "supports",
    [
        [ec.Support(on="bottom")],
        [ec.Support(on="bottom", ux="0.2 * x", uy=0.1), ec.Support(on="mantle", ux=0.2)],
        [ec.Symmetry(on="bottom"), ec.Roller(on="mantle")],
        [ec.Grip(on="bottom", uy=0.2)],
        [ec.Grip(on="bottom", fy=0.2)],
    ],
)
def test_a_drop(supports):
    drop = ec.Drop(0.8, angle=70.0, on=ec.Where(x=[0, 0.5], y=1))
    assert_consistent(ec.Model(ec.cylinder_mesh(1, (4, 2)), RUBBER, (), supports, drop, degree=1))


def test_a_pressure_between_inclined_planes():
    along = Rotation.from_euler("z", 25, degrees=True).apply([0, 0.3, 0])
    supports = [ec.Roller(on="start"), ec.Grip(on="end", ux=along[0], uy=along[1])]
    parts = supports, ec.Pressure(0.7, on="inner")
    mesh = wall(degrees=25)
    assert_consistent(ec.Model(mesh, RUBBER, (), *parts, geometry="plane-strain", degree=1))


@pytest.mark.parametrize(
    "ends",
    [
        [ec.Support(on=["zmin", "zmax"], uz="0.2 * z")],
        [ec.Symmetry(on="zmin"), ec.Grip(on="zmax", uz=0.2, angle=0.0)],
        [ec.Roller(on="zmin"), ec.Grip(on="zmax", uz=0.2, angle=20.0)],
        [ec.Roller(on="zmin"), ec.Grip(on="zmax", fz=0.2, torque=0.1)],
        [ec.Periodic(on=["zmin", "zmax"], stretch=1.2, shear=[0.2, -0.1, 0])],
    ],
)
def test_a_pressure_around_a_bar_in_3d(ends):
    mesh = ec.box_mesh((1, 1, 2), (1, 1, 2), simplices=True)
    load = ec.Pressure(0.7, on=["xmin", "xmax", "ymin", "ymax"])
    assert_consistent(ec.Model(mesh, RUBBER, (), ends, load, degree=1))


def test_every_kind_of_support_is_tried():
    tried = {type(support) for supports in SUPPORTS.values() for support in supports}
    assert tried == set(classes_of("support").values())
