"""Named or numbered sets of cells or facets, which may overlap."""

import difflib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.arrays import Key

type Marker = Callable[[np.ndarray], np.ndarray]
type Where = Key | Marker | Sequence[Key | Marker] | None

HIDDEN = "\0"  # The names of the package's own groups begin with this, which no file or user can give.


@dataclass(frozen=True, eq=False)
class Labels:
    """One label for each cell, or each facet of each cell; a group is a set of labels.

    So however the groups overlap, refinement and rebalancing carry one integer array.

    Attributes:
        values: (cells,) or, in DOLFINx's local facet order, (cells, dim + 1).
        members: The labels of each group, the same on every rank. A marker that has been evaluated
            is a group too, whose key is the marker itself.
        numbers: The number of each group that has both a name and a number.
    """

    values: np.ndarray
    members: dict[Hashable, frozenset[int]] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)

    def with_groups(self, comm: MPI.Comm, groups: Mapping[Any, np.ndarray]) -> "Labels":
        """Return these labels and more groups, each given by its indices into `values.flat`. Collective."""
        values, members = self.values.flatten(), dict(self.members)
        unused = 1 + max((max(labels, default=0) for labels in members.values()), default=0)
        for key, index in groups.items():
            old = np.unique(np.concatenate(comm.allgather(np.unique(values[index]))))
            values[index] = unused + np.searchsorted(old, values[index])
            renamed = {label: unused + i for i, label in enumerate(old.tolist())}
            for other, labels in members.items():
                members[other] = labels | {renamed[label] for label in labels & renamed.keys()}
            members[key] = frozenset(renamed.values())
            unused += len(old)
        return replace(self, values=values.reshape(self.values.shape), members=members)

    def without(self, keys: Sequence[Hashable]) -> "Labels":
        """Return these labels less some groups."""
        members = {key: labels for key, labels in self.members.items() if key not in keys}
        grouped = np.isin(self.values, [label for labels in members.values() for label in labels])
        return replace(self, values=self.values * grouped, members=members)

    def resolve(self, key: Hashable) -> Hashable:
        """Return the key in `members` of the group with this name or number."""
        if key in self.members:
            return key
        for name, number in self.numbers.items():
            if number == key:
                return name
        close = difflib.get_close_matches(str(key).lower(), [str(k).lower() for k in self.keys()], n=1)
        hint = "".join(f" Did you mean {k!r}?" for k in self.keys() if str(k).lower() in close)
        raise InputError(f"The mesh has no {self.noun} {key!r}.{hint} {self.listing()}")

    def mask(self, where: Where) -> np.ndarray:
        """Return a mask, shaped like `values`, of the entries that are in one of the groups."""
        labels = [label for key in as_list(where) for label in self.members[self.resolve(key)]]
        return np.isin(self.values, labels)

    def keys(self) -> list[Key]:
        """Return the names and numbers of the groups, without the markers and the package's own."""
        return [key for key in self.members if isinstance(key, str | int) and not str(key).startswith(HIDDEN)]

    @property
    def noun(self) -> str:
        return "region" if self.values.ndim == 1 else "boundary group"

    def listing(self) -> str:
        """Return a sentence that names the groups."""
        names = [
            f"{key!r} ({self.numbers[key]})" if key in self.numbers else repr(key) for key in self.keys()
        ]
        if not names:
            return f"It has no {self.noun}s: name some in the mesher, use a marker, or leave `where` out."
        return f"Its {self.noun}s are {', '.join(names)}."


def as_list(where: object) -> list:
    """Return one item or several as a list, and None as an empty list."""
    if isinstance(where, list | tuple | set | range | np.ndarray):
        return list(where)
    return [] if where is None else [where]


class Groups(Mapping[Key, np.ndarray]):
    """The local indices of the cells or facets that this rank owns in each group, by name or number."""

    def __init__(self, labels: Labels, entities: Callable[[np.ndarray], np.ndarray]) -> None:
        self._labels, self._entities = labels, entities

    @property
    def numbers(self) -> dict[str, int]:
        """The number of each group that has both a name and a number."""
        return dict(self._labels.numbers)

    def __getitem__(self, key: Key) -> np.ndarray:
        try:
            return self._entities(self._labels.mask(key)).astype(np.int32)
        except InputError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[Key]:
        return iter(self._labels.keys())

    def __len__(self) -> int:
        return len(self._labels.keys())

    def __repr__(self) -> str:
        return f"Groups({list(self)})"
