"""Elements, periodic images, best fits, internal coordinates, symmetry and the matching of atoms."""
