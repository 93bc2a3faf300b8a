"""The model as finite elements: spaces, quadrature, compiled forms, residual, tangent, fields."""
