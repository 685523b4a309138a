"""Domains and groups, readers, built-in shapes, refinement and rebalancing."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["shapes"])  # It is public, as `hdg.shapes`.
