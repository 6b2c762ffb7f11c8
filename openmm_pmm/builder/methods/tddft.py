"""Time-dependent density functional theory."""

from .common.response import Response

METHOD = Response(tamm_dancoff=False, functional=True)
