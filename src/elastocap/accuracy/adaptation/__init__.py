"""This package chooses the next mesh from the estimated errors of the present one."""
