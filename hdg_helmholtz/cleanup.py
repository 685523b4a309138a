"""Temporary files that go away on any exit, a kill included. `janitor.py` does the work."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from hdg_helmholtz import janitor
from hdg_helmholtz.exceptions import InputError


class Janitor:
    """The janitor's process, for the length of a `with` block.

    Args:
        pipes: The file descriptors that it takes as arguments.
        held: Others, which it only keeps open.

    Attributes:
        of_command: The one that serves the whole command, while a command runs.
    """

    of_command: ClassVar["Janitor | None"] = None

    def __init__(self, pipes: Sequence[int] = (), held: Sequence[int] = ()) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", janitor.__file__, *map(str, pipes)],
            stdin=subprocess.PIPE,
            bufsize=0,
            pass_fds=[*pipes, *held],
            start_new_session=True,  # So that it outlives a kill of the whole process group.
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def order(self, **order: Any) -> None:
        """Send the janitor one order, whose keys are those that `janitor.Orders` reads."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # The work can go on without a janitor.
            self._process.stdin.write(json.dumps(order).encode() + b"\n")

    @contextmanager
    def watching(self, path: Path) -> Iterator[None]:
        """Have a file or a folder removed if the process ends within the block."""
        paths = [os.path.abspath(path)]
        self.order(remove=paths)
        try:
            yield
        finally:
            self.order(forget=paths)


@contextmanager
def scratch_folder(parent: str) -> Iterator[str]:
    """Make a folder in `parent`, which is removed with its content when the block or the process ends."""
    folder = Path(parent, f"hdg-helmholtz-{uuid.uuid4().hex[:12]}")
    with ExitStack() as stack:
        stack.enter_context((Janitor.of_command or stack.enter_context(Janitor())).watching(folder))
        try:
            folder.mkdir(mode=0o700)
        except OSError as error:
            raise InputError(f"Cannot make a folder in {parent}: {error.strerror}.") from None
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield str(folder)
