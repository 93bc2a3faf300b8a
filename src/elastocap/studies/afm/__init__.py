"""From an instrument's force curves to a modulus. Start reading at `analysis.py`."""
