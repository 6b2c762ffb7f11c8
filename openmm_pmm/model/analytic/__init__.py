"""Surfaces that are formulas in internal coordinates."""
