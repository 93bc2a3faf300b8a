"""This package holds the forms, whose energies add up to that of a discrete system."""
