"""This package holds the numerics and statistics of least squares that all fits share.

It works on plain arrays, and knows nothing of finite elements or force curves.
"""
