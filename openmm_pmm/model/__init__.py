"""Models: a diabatic Hamiltonian with its multipole matrices, and their storage."""
