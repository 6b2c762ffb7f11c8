"""Quantum chemistry in, Model out."""
