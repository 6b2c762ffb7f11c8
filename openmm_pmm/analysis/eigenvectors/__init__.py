"""Following the perturbed eigenvectors, and their principal components."""

from .components import EigenvectorAnalysis, components_table, principal_components

__all__ = ["EigenvectorAnalysis", "components_table", "principal_components"]
