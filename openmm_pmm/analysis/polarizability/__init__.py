"""A molecule in a uniform field, and its polarizabilities."""

from .tensors import polarizability

__all__ = ["polarizability"]
