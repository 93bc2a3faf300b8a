"""This module gives the pressure of a contact between soft surfaces as a field at the nodes."""

import numpy as np

from elastocap.discrete.contact.energy import ContactEnergy
from elastocap.discrete.contact.surface import Deformation, Surface, normal_of
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


def _point_areas(surface: Surface, deformation: Deformation) -> Array:
    """Return the deformed area for which each quadrature point stands, by (facet, point)."""
    facets = surface.facets[: surface.count]
    at_rest, x = surface.rest[facets], (surface.rest + deformation.displacement)[facets]
    areas = []
    for nodes in (x, at_rest):
        normals = normal_of(surface.basis[1:].swapaxes(0, 1) @ nodes[:, None])
        radii = nodes[..., 0] @ surface.basis[0].T if surface.is_axisymmetric else 1
        areas.append(np.linalg.norm(normals, axis=2) * radii)
    return np.asarray(surface.weights * areas[0] / areas[1])


def nodal_pressure(surface: Surface, deformation: Deformation, contact: ContactEnergy) -> Array:
    """Return the pressure per deformed area at the body's nodes, negative where adhesion pulls.

    At a vertex it is the mean over the facets near the contact, weighted by the vertex's linear
    shape function. Between the vertices it is interpolated.
    """
    pairs, masters = contact.pairs, contact.pairs.master % surface.count
    count, corners, shape = len(surface.nodes.rest), surface.corners, surface.shape
    at_points = cells.linear_weights(shape, surface.points)
    forces, areas, pressure = np.zeros((3, count))
    for facets, weights in (
        (pairs.slave, at_points[pairs.point]),
        (masters, cells.linear_weights(shape, pairs.position)),
    ):
        np.add.at(forces, corners[facets], weights * contact.normal_forces[:, None])
    paired = np.union1d(pairs.slave, masters)
    np.add.at(areas, corners[paired], _point_areas(surface, deformation)[paired] @ at_points)
    at_corners = forces[corners[paired]] / areas[corners[paired]]
    between = cells.linear_weights(shape, surface.element.points)
    pressure[surface.facets[paired]] = at_corners @ between.T
    return pressure
