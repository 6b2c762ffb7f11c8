"""Point charges and induced dipoles around a quantum-chemical molecule."""

from .point_charges import BLOCK_ELEMENTS, PointCharges, nuclear_potential, potential_integrals

__all__ = ["BLOCK_ELEMENTS", "PointCharges", "nuclear_potential", "potential_integrals"]
