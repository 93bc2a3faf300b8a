"""This package assembles the stiffness and mass of modes that the mesh cannot show."""
