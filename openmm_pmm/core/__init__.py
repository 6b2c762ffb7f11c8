"""The perturbed Hamiltonian: a model among a System's charges, and its eigenstates."""
