"""The quantum-chemical methods."""
