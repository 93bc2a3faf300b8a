"""This package reads instruments' files and plain tables into recordings of force curves."""
