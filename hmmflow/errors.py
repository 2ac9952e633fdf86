"""The errors that hmmflow raises on purpose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class HmmflowError(Exception):
    """A failure whose message tells the user what happened and what to do. Exit status 1."""


class InputError(HmmflowError):
    """Bad input. Exit status 2.

    Code that does not know the file or the key leaves it out; a caller adds it with `locating`.
    """

    def __init__(
        self,
        problem: str,
        remedy: str = "",
        key: str | None = None,
        file: str | PathLike[str] | None = None,
    ) -> None:
        super().__init__(problem, remedy, key, file)
        self.problem, self.remedy, self.key, self.file = problem, remedy, key, file

    def located(
        self, *, key: str | None = None, file: str | PathLike[str] | None = None
    ) -> InputError:
        """The same error, with the key and the file filled in where they are missing."""
        return type(self)(self.problem, self.remedy, self.key or key, self.file or file)

    def __str__(self) -> str:
        where = "".join(f"{part}: " for part in (self.file, self.key) if part)
        sentences = (text.rstrip() for text in (self.problem, self.remedy) if text)
        return where + " ".join(text if text[-1] in ".?" else f"{text}." for text in sentences)


@contextmanager
def locating(*, key: str | None = None, file: str | PathLike[str] | None = None) -> Iterator[None]:
    """Add the key and the file to any `InputError` of the block that lacks them."""
    try:
        yield
    except InputError as error:
        raise error.located(key=key, file=file) from None


class SampleError(HmmflowError):
    """An engine cannot continue a sample, and trying again would not help.

    The message is the cause and the remedy. The sample's rate never enters a fit.
    """


class StoreError(HmmflowError):
    """The store cannot be read or written."""


class ClusterError(HmmflowError):
    """The workers cannot do the work."""


class DivergenceError(HmmflowError):
    """The flow solver cannot go on from its last good state."""


class TooLargeError(HmmflowError):
    """A matrix or its factors would not fit in memory."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, after everything was checkpointed."""

    def __init__(self, signal_number: int, store: PathLike[str]) -> None:
        super().__init__(f"Stopped. All work so far is in {store}.")
        self.signal_number, self.store = signal_number, store


def missing_extra(what: str, extra: str, key: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{what} is not installed",
        f"Install it with `pip install '.[{extra}]'` in hmmflow's checkout, "
        f"or `pip install 'hmmflow[{extra}] @ git+URL'`",
        key,
    )
