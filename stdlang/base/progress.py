"""A progress bar on the standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is finished."""


@contextmanager
def stages(shown: bool | None) -> Iterator[Progress]:
    """By default it is shown in a terminal or a notebook. Shown anywhere else, it is a line for each stage."""
    from rich import console, progress

    out = console.Console(stderr=True)
    if shown is not False and (out.is_terminal or out.is_jupyter):
        columns = *progress.Progress.get_default_columns()[:-1], progress.TimeElapsedColumn()
        with progress.Progress(*columns, console=out, redirect_stdout=False, transient=True) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda stage, share: bar.update(task, description=stage, completed=min(share, 0.99), total=1)
        return
    said: set[str] = set()

    def say(stage: str, share: float) -> None:
        if shown and stage not in said:
            said.add(stage)
            out.print(stage, highlight=False)

    yield say
