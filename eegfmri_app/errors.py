"""Expected failures: each names its file, cause and remedy, and carries an exit code."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike


class AppError(Exception):
    """A failure that the user can mend, shown as one message and no traceback."""

    exit_code = 1

    def __init__(self, cause: str, remedy: str, file: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, remedy, file)
        self.cause = cause
        self.remedy = remedy
        self.file = file

    def __str__(self) -> str:
        where = f"{self.file}: " if self.file else ""
        return f"{where}{self.cause} {self.remedy}".rstrip()


class NothingMatchedError(AppError):
    """The selection of participants, sessions or tasks is empty."""

    exit_code = 18


class SettingsError(AppError):
    """The command line or the settings are wrong."""

    exit_code = 64


class DataError(AppError):
    """An input exists but cannot be used."""

    exit_code = 65


class MissingInputError(AppError):
    """A file or folder that is needed does not exist."""

    exit_code = 66


class OutputError(AppError):
    """The output cannot be written."""

    exit_code = 73


class InternalError(AppError):
    """A failure that nobody foresaw."""

    exit_code = 70


@contextmanager
def about_file(file: str | PathLike[str]) -> Iterator[None]:
    """Name the file in failures of code that sees only arrays."""
    try:
        yield
    except AppError as error:
        if error.file:
            raise
        raise type(error)(error.cause, error.remedy, file) from error


@contextmanager
def writing(path: PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"it cannot be written ({error.strerror or error}).",
            "Check the permissions and the free space, or choose another folder.",
            path,
        ) from error


def unforeseen(error: BaseException) -> InternalError:
    return InternalError(
        f"Unexpected {type(error).__name__}: {error}.",
        "This is a fault of the program; please report it with the traceback from logs/ or -v.",
    )


def combined(failures: Sequence[tuple[str, AppError]]) -> AppError:
    """Several failures, each with whose it is, as one. Mixed kinds count as bad data."""
    sufferers: dict[str, list[str]] = {}
    for who, error in failures:
        sufferers.setdefault(str(error), []).append(who)
    lines = [
        f"{', '.join(filter(None, names))}: {text}" if any(names) else text
        for text, names in sufferers.items()
    ]
    kinds = {type(error) for _, error in failures}
    kind = next((each for each in (OutputError, InternalError) if each in kinds), DataError)
    return (kinds.pop() if len(kinds) == 1 else kind)("\n".join(lines), "")
