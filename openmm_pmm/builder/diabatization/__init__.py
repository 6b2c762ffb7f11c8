"""Diabatic states: by properties or overlaps for any method, and by block diagonalisation for CASSCF."""

from .properties import DEGENERATE, align, diabatize_by_overlap, diabatize_by_properties, retained

__all__ = ["DEGENERATE", "align", "diabatize_by_overlap", "diabatize_by_properties", "retained"]
