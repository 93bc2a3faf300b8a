"""Measuring meshes without a solve, and writing them as other programs do."""

from contextlib import contextmanager

import basix
import gmsh
import numpy as np
from helpers import ROOT

import elastocap as ec
from elastocap.meshes import cells

FILES = ROOT / "tests/fixtures/files"


def volume(mesh, region=None):
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 6)
    x = mesh.cell_nodes()[mesh.select(region, "cells"), :, : mesh.dim]
    return float((cells.jacobians(mesh.shape, mesh.degree, x, points) @ weights).sum())


def area(mesh, region=None):
    """Of the flat facets through the corners."""
    x = mesh.corners(mesh.select(region, "facets"), "facets")
    if x.shape[1] == 2:
        return float(np.linalg.norm(x[:, 1] - x[:, 0], axis=1).sum())
    spans = x[:, -1] - x[:, 0], x[:, 1] - x[:, 2 if x.shape[1] == 4 else 0]
    return float(np.linalg.norm(np.cross(*spans), axis=1).sum() / 2)


def count(mesh, region, kind="facets"):
    return len(mesh.select(region, kind))


def read_text(path, text, **options):
    path.write_text(text)
    return ec.read_mesh(path, **options)


@contextmanager
def session(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield
    finally:
        gmsh.finalize()


@contextmanager
def block(order=1, groups=True, bricks=False, pieces=1, **options):
    """gmsh, holding a meshed block of 1.5 × 1 × 1."""
    with session(**{"MeshSizeMin": 0.5, "MeshSizeMax": 0.5} | options):
        for piece in range(pieces):
            gmsh.model.occ.addBox(3 * piece, 0, 0, 1.5, 1, 1)
        gmsh.model.occ.addPoint(7, 7, 7)
        gmsh.model.occ.addLine(gmsh.model.occ.addPoint(5, 5, 5), gmsh.model.occ.addPoint(6, 5, 5))
        gmsh.model.occ.synchronize()
        if bricks:
            gmsh.model.mesh.setTransfiniteAutomatic()
        if groups:
            gmsh.model.addPhysicalGroup(3, [1], 1, "gel")
            gmsh.model.addPhysicalGroup(2, [5], 1, "fond collé")
            gmsh.model.addPhysicalGroup(2, [6], 70)
            gmsh.model.addPhysicalGroup(2, [5, 6], 71, "ends")
            gmsh.model.addPhysicalGroup(3, [1], 2, "again")
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        yield


def write(path, **options):
    with block(**options):
        gmsh.write(str(path))
    return path
