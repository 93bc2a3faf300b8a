"""This package turns the terms' energies into integrals, and compiles them."""
