"""Spectra: the lines of one frame, their average, and its files."""

from .curves import Spectrum

__all__ = ["Spectrum"]
