"""The `elastocap` command, its options, and case files."""

from elastocap.cli.dispatch import main

__all__ = ["main"]
