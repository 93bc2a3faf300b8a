"""This package holds what all others may use: errors, checks, MPI helpers and file readers."""
