"""Time-dependent density functional theory in the Tamm-Dancoff approximation."""

from .common.response import Response

METHOD = Response(tamm_dancoff=True, functional=True)
