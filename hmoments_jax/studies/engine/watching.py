"""The person who waits: a progress bar, and Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
from tqdm import tqdm

_QUIET_SECONDS = 1.0


def _watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


@contextlib.contextmanager
def progress(label: str, done: int, total: int) -> Iterator[Callable[[int], Any]]:
    """A function to call with each batch's size. The bar is text, so a notebook needs no widget.

    It opens after the first batch, whose compiling would otherwise inflate the time left.
    """
    if jax.process_index() != 0 or not _watched():
        yield lambda count: None
        return
    bar = None

    def advance(count: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(count)
            return
        bar = tqdm(
            desc=label,
            initial=done + count,
            total=total,
            unit=" replications",
            delay=_QUIET_SECONDS,
            miniters=1,
            leave=False,
            dynamic_ncols=True,
        )

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


@contextlib.contextmanager
def postponed_interrupt(wanted: bool) -> Iterator[threading.Event]:
    """An event that the first Ctrl-C sets, in place of raising. The second one raises at once."""
    pressed = threading.Event()
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (wanted and ours and threading.current_thread() is threading.main_thread()):
        yield pressed
        return

    def note(*_: Any) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt
