"""This package fits a modulus to force curves from an AFM. Start reading at `analysis.py`."""
