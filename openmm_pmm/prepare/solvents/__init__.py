"""Solvents: their force fields and boxes, the filling of a cube, and their electronic polarization."""
