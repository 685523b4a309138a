"""What users take from a result: numbers, files, checkpoints and pictures."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["plots"])  # It is public, as `hdg.plots`.
