"""This package provides the `elastocap` command, its options, and the reader of case files."""

from elastocap.cli.dispatch import main

__all__ = ["main"]
