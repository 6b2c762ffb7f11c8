"""A PMMForce made of OpenMM's own forces, for GPUs."""
