"""This package fits force laws to the parts of a force curve, and pools many such fits."""
