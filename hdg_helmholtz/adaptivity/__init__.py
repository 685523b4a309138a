"""Marking, the adaptive loop, solving to a tolerance, and sweeps."""
