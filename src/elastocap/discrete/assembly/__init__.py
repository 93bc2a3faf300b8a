"""This package evaluates forces, stiffnesses and measures at the loaded state."""
