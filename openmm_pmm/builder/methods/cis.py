"""Configuration interaction with single excitations."""

from .common.response import Response

METHOD = Response(tamm_dancoff=True, functional=False)
