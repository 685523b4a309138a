"""Simplices as rows of vertex indices, compared whatever the order within a row."""

import numpy as np


def keys(rows: np.ndarray) -> np.ndarray:
    """Return an integer for each row, equal where rows of this call have the same vertices."""
    base = int(rows.max(initial=0)) + 1
    key = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    return key


def first_of_each(rows: np.ndarray) -> np.ndarray:
    """Return the indices of the rows that repeat no earlier one."""
    return np.sort(np.unique(keys(rows), return_index=True)[1])


def sharing(rows: np.ndarray) -> np.ndarray:
    """Return how often each row occurs."""
    _, inverse, counts = np.unique(keys(rows), return_inverse=True, return_counts=True)
    return counts[inverse]


def find(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the index of each row in `table`, or -1."""
    inverse = np.unique(keys(np.vstack([table, rows])), return_inverse=True)[1]
    index = np.full(len(inverse), -1)
    index[inverse[: len(table)]] = np.arange(len(table))
    return index[inverse[len(table) :]]


def facets_of(cells: np.ndarray) -> np.ndarray:
    """Return the facets of each cell in turn. Row i lies opposite the vertex `cells.flat[i]`."""
    count = cells.shape[1]
    return cells[:, [np.delete(np.arange(count), i) for i in range(count)]].reshape(-1, count - 1)
