"""The surface-hopping integrator, and the rules by which it hops."""
