"""The named operations: `served` marks a function that runs on the server when its run is there."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, TypeVar

from simlab.errors import ArgumentError
from simlab.formats.output import Output
from simlab.formats.remote.values import CannotSend
from simlab.formats.run import Run
from simlab.runtime import batching

P = ParamSpec("P")
R = TypeVar("R")
Arguments = dict[str, Any]
# How long an answer is used without asking again: until its snapshot's files change, until the run is opened
# again, or not at all. When it is asked for again, only a changed answer is sent.
Kept = Literal["files", "opening", "never"]

# It rises when a message, or an operation's name or arguments, changes in a way that an older side would misread.
PROTOCOL = 1


@dataclass(frozen=True)
class Operation:
    name: str
    function: Callable[..., Any]
    kept: Kept
    # Whether it may take much of the server's memory, and so waits its turn.
    heavy: bool


OPERATIONS: dict[str, Operation] = {}
# Each says whether some of these names mean something on this machine that they do not on the run's server.
OWN_NAMES: list[Callable[[Run, set[str]], bool]] = []


class Remote(Run):
    @abstractmethod
    def ask(self, operation: str, arguments: Arguments, kept: Kept) -> Any:
        """The server's answer. Raises CannotSend if an argument cannot be sent."""

    @abstractmethod
    def subbox(self, number: int) -> Run: ...


@functools.singledispatch
def run_of(subject: Any) -> Run | None:
    """The run that an operation's first argument belongs to."""
    return subject if isinstance(subject, Run) else subject.run if isinstance(subject, Output) else None


def names_in(value: Any) -> Iterator[str]:
    """The text in a user's arguments. Of a search's condition, the field."""
    if isinstance(value, str):
        yield from (value, value.partition("__")[0])
    elif type(value) in (list, tuple) or isinstance(value, Set | Mapping):
        for item in value:
            yield from names_in(item)
    elif getattr(value, "dtype", None) is not None and value.dtype.kind in "UOT":
        yield from names_in(list(value.flat) if hasattr(value, "flat") else value.to_numpy().ravel().tolist())


def served(
    name: str,
    kept: Kept = "opening",
    *,
    heavy: bool = False,
    server_only: bool = False,
    prepare: Callable[[Arguments], Arguments | None] | None = None,
    without_server: Callable[[], Any] | None = None,
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """If the first argument is of a remote run, the server calls the function, and lazy results stay lazy.

    The function runs on this machine instead, over downloaded columns, if an argument cannot be sent or names
    something that only the user has, or if `prepare` returns None. `prepare` rewrites the arguments for the server,
    and is not called for a local run. A `server_only` function needs the run's files, so only `prepare` can keep it
    on this machine. `without_server` replaces the function for a local run, where the question is what a server adds.
    """

    def mark(function: Callable[P, R]) -> Callable[P, R]:
        assert name not in OPERATIONS, name
        OPERATIONS[name] = Operation(name, function, kept, heavy)

        def on_server(arguments: Arguments | None) -> R:
            # The run of a Dataset is not known until `prepare` has replaced the Dataset.
            if arguments and prepare and isinstance(_first_run(arguments), Remote | None):
                arguments = prepare(arguments)
            if not arguments or not isinstance(run := _first_run(arguments), Remote):
                raise _RunLocally
            names = set() if server_only else set(names_in(list(arguments.values())))
            if not server_only and any(is_own(run, names) for is_own in OWN_NAMES):
                raise _RunLocally
            try:
                # A supplement's field can change while the snapshot does not.
                return run.ask(name, arguments, "never" if any("/" in each for each in names) else kept)
            except CannotSend as cause:
                if server_only:
                    raise ArgumentError(
                        f"An argument cannot be sent to the server: {cause}. Pass numbers, text, lists or "
                        "arrays, of moderate size."
                    ) from None
                raise _RunLocally from None

        @functools.wraps(function)
        def anywhere(*arguments: P.args, **options: P.kwargs) -> R:
            if batching.in_use:
                try:
                    return on_server(_bound(function, arguments, options))
                except _RunLocally:
                    pass
            return without_server() if without_server else function(*arguments, **options)

        return anywhere

    return mark


def _first_run(arguments: Arguments) -> Run | None:
    return run_of(next(iter(arguments.values())))


class _RunLocally(Exception):
    """The function is to run on this machine."""


signature_of = functools.cache(inspect.signature)


def _bound(function: Callable[..., Any], arguments: tuple[Any, ...], options: Arguments) -> Arguments | None:
    try:
        return dict(signature_of(function).bind(*arguments, **options).arguments)
    except TypeError:
        return None  # calling it says what is wrong
