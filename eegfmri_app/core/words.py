"""Small helpers for messages and report text."""

import difflib
from collections.abc import Iterable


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


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A remedy that names the nearest valid word, or all of them."""
    choices = {choice.lower(): choice for choice in valid}
    close = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{choices[close[0]]}'?"
    return f"Choose from: {listing(choices.values(), most=30)}."
