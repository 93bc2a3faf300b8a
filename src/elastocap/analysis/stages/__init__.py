"""This package defines the stages of an analysis, and how they end."""
