"""What OpenMM runs: the force, the hopping integrator and the reporters."""
