"""Expected failures: each names its file, cause and remedy, and carries an exit code."""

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
        return f"{where}{self.cause} {self.remedy}"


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
