"""This package states the kinematics, the bulk and surface energies and the loads, in UFL only."""
