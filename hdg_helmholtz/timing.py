"""Wall time per stage."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("hdg_helmholtz")

_records: list[dict[str, float]] = []
_nested: list[float] = []


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log the start of a stage, and book its time less that of the stages within it."""
    logger.debug("%s", name, extra={"stage": name})
    start = time.perf_counter()
    _nested.append(0.0)
    try:
        yield
    finally:
        elapsed, inner = time.perf_counter() - start, _nested.pop()
        if _nested:
            _nested[-1] += elapsed
        for record in _records:
            record[name] += elapsed - inner


@contextmanager
def timings() -> Iterator[dict[str, float]]:
    """Yield a dictionary that collects this rank's seconds per stage while the block runs."""
    record: dict[str, float] = defaultdict(float)
    _records.append(record)
    try:
        yield record
    finally:
        _records[:] = [other for other in _records if other is not record]
