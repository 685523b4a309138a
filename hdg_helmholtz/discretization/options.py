"""The options that every call which solves takes."""

import os
import tempfile
from collections.abc import Mapping
from typing import Any

from hdg_helmholtz.discretization.stabilization import Tau
from hdg_helmholtz.exceptions import InputError


class Options:
    """The keyword arguments of `solve`, checked."""

    def __init__(
        self,
        tau: Tau = None,
        petsc_options: Mapping[str, Any] | None = None,
        out_of_core: bool | str | os.PathLike = False,
    ) -> None:
        if not isinstance(petsc_options, Mapping | None):
            raise InputError(f"petsc_options must be a dictionary, not {petsc_options!r}.")
        if not isinstance(out_of_core, bool | str | os.PathLike):
            raise InputError(f"out_of_core must be True, False or a folder, not {out_of_core!r}.")
        self.tau, self.out_of_core = tau, out_of_core
        self.petsc_options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}

    @property
    def asks_for_double_precision(self) -> bool:
        return str(self.petsc_options.get("pc_precision")).lower() == "double"

    def folder(self) -> str:
        """Return the folder for the factors, or refuse one that this rank cannot write to."""
        folder = tempfile.gettempdir() if isinstance(self.out_of_core, bool) else os.fspath(self.out_of_core)
        if not os.access(os.path.join(folder, "."), os.W_OK):
            raise InputError(f"out_of_core must be a writable folder, and {folder} is not.")
        return folder
