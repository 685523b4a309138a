"""The problem: conditions, media, sources, and exact solutions."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["exact", "fluids"])  # Both are public.
