"""Surfaces that are interpolated between computed points."""
