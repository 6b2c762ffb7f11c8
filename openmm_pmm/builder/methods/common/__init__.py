"""What the methods share: the molecule, the mean field, the solvers and the form of their results."""
