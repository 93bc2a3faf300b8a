"""This package holds the rules that judge each converged state before it is recorded."""
