"""Domains and groups, readers, built-in shapes, refinement and rebalancing."""
