"""Readers that turn instruments' files and plain tables into recordings of force curves."""
