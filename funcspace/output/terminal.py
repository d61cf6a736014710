"""Text for a terminal that may lack the mathematical symbols."""

import sys
import unicodedata

_PLAIN = {"‖": "||", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "²": "^2", "³": "^3", "∞": "inf"}


def printable(text: str) -> str:
    """The text, with a stand-in for each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _stand_in(c) for c in text)


def _stand_in(character: str) -> str:
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or plain or character.encode("ascii", "backslashreplace").decode()
