"""Trajectories, and the topologies with which they are analysed."""

from .frames import Trajectory

__all__ = ["Trajectory"]
