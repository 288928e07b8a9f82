"""Residuals and refinement: what turns any route's answer into a proven one."""
