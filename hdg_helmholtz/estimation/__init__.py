"""Minimum-residual postprocessing, indicators and error norms."""
