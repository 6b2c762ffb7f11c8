"""What each excited state is: its orbitals, its name, and Molden files to look at it."""
