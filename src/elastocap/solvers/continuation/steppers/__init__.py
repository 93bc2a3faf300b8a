"""This package proposes the steps along a branch, and controls their length."""
