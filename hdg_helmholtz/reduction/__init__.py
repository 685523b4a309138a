"""Reduced models of a band of frequencies, and modes."""
