"""This package finds the rows of a table that are no part of the curve to be fitted.

Start reading at `exclusions`, which applies the tests in the other modules.
"""
