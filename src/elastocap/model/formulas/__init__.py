"""This package parses, evaluates and bounds formulas, and names the parameters they use."""
