"""Small helpers for users' names, for messages and for report text."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_QUOTES = "'\"\u2018\u2019\u201c\u201d"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    if len(words) < 2:
        return words[0] if words else "none"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def normal_name(name: str) -> str:
    """One form for names that look the same: composed accents, and no invisible characters."""
    if name.isascii():
        return name.strip()
    visible = re.sub("[\u00ad\u200b\u2060\ufeff]", "", name).replace("\u00a0", " ")
    return unicodedata.normalize("NFC", visible).strip()


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that differ only in letter case, spacing or the width of characters."""
    groups: dict[str, list[str]] = {}
    for name in sorted(set(names)):
        plain = unicodedata.normalize("NFKC", name).casefold()
        groups.setdefault("".join(plain.split()), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def spelling_warnings(trial_types: Iterable[str]) -> list[str]:
    alike = [listing(map(repr, names)) for names in look_alikes(trial_types)]
    if not alike:
        return []
    return [
        f"The trial types {'; '.join(alike[:3])} count as different conditions. If they are one, "
        "spell them alike."
    ]


def column_name(cell: str) -> str:
    """A column's name as tables and settings are matched: 'Response Time' is 'response_time'."""
    return re.sub(r"[\s-]+", "_", unquoted(normal_name(cell)).lower())


def unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] in _QUOTES and cell[-1] in _QUOTES:
        return cell[1:-1].strip()
    return cell


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A remedy that names the nearest valid word, or all of them."""
    choices = {choice.lower(): choice for choice in valid}
    close = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{choices[close[0]]}'?"
    return f"Choose from: {listing(choices.values(), most=30)}."
