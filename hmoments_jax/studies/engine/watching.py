"""The person who waits: a progress bar, and the signals that ask a run to stop."""

import contextlib
import contextvars
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

import jax
from tqdm import tqdm

from hmoments_jax.studies.engine import cluster

_QUIET_SECONDS = 1.0


def _watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class Watch:
    """The progress of one run, or of several. The bar is text, so a notebook needs no widget."""

    def __init__(self, total: int, folder: object) -> None:
        self.total, self.folder, self.done, self.signalled = total, folder, 0, False
        self.bar: tqdm[Any] | None = None

    def interruption(self) -> KeyboardInterrupt:
        message = f"Stopped after {self.done:,} of {self.total:,} replications."
        if self.folder is not None:
            message += f" They are saved in {self.folder}. Run again to resume."
        return KeyboardInterrupt(message)

    def skip(self, count: int) -> None:
        """Count replications that were saved, and so say nothing about the time left."""
        self.done += count
        if self.bar is not None:
            self.bar.initial += count
            self.bar.n += count

    def advance(self, count: int, label: str) -> None:
        """Count a batch. The bar opens after the first, whose compiling would inflate its time."""
        self.done += count
        if self.bar is not None:
            self.bar.set_description_str(label, refresh=False)
            self.bar.update(count)
        elif jax.process_index() == 0 and _watched():
            self.bar = tqdm(
                desc=label,
                initial=self.done,
                total=self.total,
                unit=" replications",
                delay=_QUIET_SECONDS,
                miniters=1,
                smoothing=0,
                leave=False,
                dynamic_ncols=True,
            )


_current: contextvars.ContextVar[Watch] = contextvars.ContextVar("watch")


def _postpone(number: int, usual: Any, watch: Watch, undo: contextlib.ExitStack) -> None:
    """Only note the first such signal, unless the user's program handles it. A second one acts."""

    def note(*_: Any) -> None:
        watch.signalled = True
        signal.signal(number, usual)

    if signal.getsignal(number) is usual and threading.current_thread() is threading.main_thread():
        undo.callback(signal.signal, number, usual)
        signal.signal(number, note)


@contextlib.contextmanager
def watching(total: int, folder: object) -> Iterator[Watch]:
    """One bar for all the runs inside. With a folder or a cluster, a signal waits for a batch."""
    if (outer := _current.get(None)) is not None:
        yield outer
        return
    watch = Watch(total, folder)
    with contextlib.ExitStack() as undo:
        undo.callback(_current.reset, _current.set(watch))
        undo.callback(lambda: watch.bar is None or watch.bar.close())
        if folder is not None or jax.process_count() > 1:
            _postpone(signal.SIGINT, signal.default_int_handler, watch, undo)
            if not cluster.jax_takes_sigterm():
                _postpone(signal.SIGTERM, signal.SIG_DFL, watch, undo)
        yield watch
    if watch.signalled:
        raise watch.interruption()
