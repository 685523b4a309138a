"""Probes, acoustic quantities, files and plots."""
