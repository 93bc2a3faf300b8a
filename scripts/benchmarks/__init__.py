"""Whole-process timings of elastocap and of its peers."""
