"""The ways to solve a system, and the choice among them. No bound relies on an iteration."""

from nxgrw._engine.routes.solver import check_request

__all__ = ["check_request"]
