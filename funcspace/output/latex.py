"""Text and numbers that compile with plain pdfLaTeX."""

from funcspace.output.terminal import ascii_part, greek_name

_SYMBOLS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break or a rule, these two would be read as its options
    "*": "{*}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "²": "$^2$",
    "³": "$^3$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "‖": r"$\|$",
    "∞": r"$\infty$",
    "₀": "$_0$",
    "₁": "$_1$",
    "√": r"$\surd$",
    "…": r"\dots{}",
}
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def _escape(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    is_latin = character.isascii() or ("À" <= character <= "ÿ" and character not in "ÐÞðþ")
    if is_latin and character.isprintable():
        return character
    if ("α" <= character <= "ω" and character not in "ος") or character in _GREEK_CAPITALS:
        name = greek_name(character)
        return f"$\\{name.title() if character.isupper() else name}$"
    plain = ascii_part(character)
    return plain if plain.isalnum() else f"U+{ord(character):04X}"


def escape_latex(text: str) -> str:
    """Text that LaTeX prints as it is. A character that it has no glyph for shows its code."""
    return "".join(map(_escape, text))


def latex_number(text: str) -> str:
    """A formatted number, with a power of ten in place of its exponent."""
    mantissa, _, exponent = text.partition("e")
    if exponent.lstrip("+-").isdigit():
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return {"-": "--", "inf": r"$\infty$"}.get(text, f"${text}$")
