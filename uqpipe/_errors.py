"""The errors and the warning that users meet."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message names the place, what was found and the cure. Exit status 2.

    Examples
    --------
    >>> try:
    ...     uqpipe.run("sir", methods="sobel")
    ... except uqpipe.InputError as error:
    ...     print(error)
    There is no method "sobel". Did you mean "sobol"? ...
    """


class RunError(RuntimeError):
    """The input was sound, but the run could not be finished, as when a worker is lost. Exit status 1.

    Examples
    --------
    >>> try:
    ...     result = uqpipe.run("ishigami", samples=64, out="kept", report=False)
    ... except uqpipe.RunError:
    ...     print("The same call resumes from the evaluations that were stored.")
    """


class UqpipeWarning(UserWarning):
    """Something that bears on how far a result can be trusted.

    Examples
    --------
    To make every such warning an error:

    >>> import warnings
    >>> warnings.simplefilter("error", uqpipe.UqpipeWarning)
    """


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("uqpipe."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, UqpipeWarning, stacklevel=level)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return by_folded[close[0]] if close else None


def listed(names: Sequence[str], most: int = 6) -> str:
    """The names as in a sentence, cut short if there are many."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def first_few(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + ", …" * (len(names) > most)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading space; empty if nothing is near."""
    match = nearest(name, known)
    return f' Did you mean "{match}"?' if match else ""
