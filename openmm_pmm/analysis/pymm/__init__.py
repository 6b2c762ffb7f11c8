"""PyMM's workflows, with its conventions and its files. See docs/from-pymm.md."""

from .absorption import calc_abs
from .run import run_pmm

__all__ = ["calc_abs", "run_pmm"]
