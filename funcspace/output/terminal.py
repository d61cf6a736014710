"""Text for a terminal that may lack the mathematical symbols."""

import sys
import unicodedata

_PLAIN = {"‖": "||", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "²": "^2", "³": "^3", "∞": "inf"}


def printable(text: str) -> str:
    """The text, with a stand-in for each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _stand_in(c) for c in text)


def greek_name(letter: str) -> str:
    """As mathematicians spell it, and in lower case."""
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


def ascii_part(character: str) -> str:
    """The character without its accents and its style, or nothing."""
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()


def _stand_in(character: str) -> str:
    if unicodedata.name(character, "").startswith("GREEK"):
        return greek_name(character)
    plain = _PLAIN.get(character) or ascii_part(character)
    return plain or character.encode("ascii", "backslashreplace").decode()
