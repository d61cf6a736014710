"""Meshes, quadrature rules, Chebyshev series and their roots."""
