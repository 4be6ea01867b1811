"""The errors that users are meant to see, and help with wording them."""

import difflib
from collections.abc import Iterable, Sequence


class SolError(Exception):
    """Base of every expected error; its message is fit to show without a traceback."""


class InputError(SolError, ValueError):
    """A file, argument or value is wrong; the message names the place and the mend."""


class NoPlanError(SolError):
    """A solve ended without a plan."""


class InfeasibleError(NoPlanError):
    """The constraints are proven to conflict.

    `classes` names the traffic classes involved, and `excess` gives, for each resource in conflict,
    the amount that it lacks.
    """

    def __init__(
        self, message: str, classes: Iterable[str] = (), excess: dict[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.classes = tuple(classes)
        self.excess = excess or {}


class TimeLimitError(NoPlanError):
    """Time ran out before any valid plan was found; the problem may still be feasible."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that does not exist, with the nearest one that does."""
    by_folded = {other.casefold(): other for other in known}
    wanted = str(name).casefold()
    ends = [end + wanted for end in ("src_", "dst_") if end + wanted in by_folded]
    nearest = ends or difflib.get_close_matches(wanted, by_folded, n=1)
    either = " or ".join(repr(by_folded[each]) for each in nearest)
    hint = f"; did you mean {either}?" if nearest else ""
    return InputError(f"unknown {kind} {str(name)!r}{hint}")


def some(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def needs_extra(purpose: str, extra: str) -> InputError:
    """Return the error for a library that comes with one of the package's extras."""
    return InputError(f"{purpose} needs the extra [{extra}]: pip install 'ryu_sol[{extra}]'")
