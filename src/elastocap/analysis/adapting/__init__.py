"""Meshes that adapt to a tolerance."""
