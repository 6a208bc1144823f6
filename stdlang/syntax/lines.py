"""Cut a spec into statements, and read pasted characters as what they look like."""

from __future__ import annotations

import re
from collections.abc import Iterator

KEYWORDS = (
    *("model", "time", "group", "index", "age", "param", "compartment", "infected", "let", "output"),
    *("count", "input", "function", "mixing", "flow", "infect", "recruit", "birth", "at", "when"),
)
LATER_KEYWORDS = ("start", "prior", "observe", "scenario")
"""A continued line of an older spec may begin with such a name, so these do not end the statement before."""
RESERVED = ("t", "if", "else", "for", "in", "and", "or", "not")

# One character for one, so that columns stay true.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－",
    "*": "×·⋅∗∙•✕＊\u2062",
    "/": "÷∕⁄／",
    "'": "′’‘´ʹʼ",
    "→": "⟶➔➝",
    "^": "ˆ＾",
    "~": "∼～˜",
    "≤": "⩽≦",
    "≥": "⩾≧",
    " ": "\xa0\xad\f\v\u1680\u202f\u205f\u3000\ufeff\u2060\u2061" + "".join(map(chr, range(0x2000, 0x2010))),
    **{plain: chr(ord(plain) + 0xFEE0) for plain in "()[]+=,:<>"},
}
_TRANSLATION = {ord(pasted): plain for plain, forms in _LOOKALIKES.items() for pasted in forms}
_TEXT_OR_COMMENT = re.compile(r'("[^"\n]*"|“[^"”\n]*["”]|„[^"“”\n]*["“”])|(#.*)')
_GOES_ON = re.compile(r"([-+*/^<>=,:~≤≥≠→]|\b(if|else|for|in|and|or|not))\s*$")
_OPENS = re.compile(rf"\s*(({'|'.join(KEYWORDS)})\s+(?!(if|else|for|and|or)\b)(\w|->|→)|\w+(\[[^\]]*\])?')")


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement's first line number, and its text without comments."""
    held: list[str] = []
    first = depth = 0
    for number, raw in enumerate(text.split("\n"), 1):
        line, bare = _clean(raw)
        if held and _OPENS.match(bare):  # the statement before was left open by mistake
            yield first, "\n".join(held).rstrip()
            held = []
        if not held:
            if not bare.strip():
                continue
            first, depth = number, 0
        held.append(line)
        depth += bare.count("(") + bare.count("[") - bare.count(")") - bare.count("]")
        if depth <= 0 and bare.strip() and not _GOES_ON.search(bare.rstrip()[-8:]):
            yield first, "\n".join(held).rstrip()
            held = []
    if held:
        yield first, "\n".join(held).rstrip()


def _clean(line: str) -> tuple[str, str]:
    """The line for the grammar, and the same with its strings emptied."""
    pieces = _TEXT_OR_COMMENT.split(line)
    code = [piece.translate(_TRANSLATION) for piece in pieces[::3]]
    strings = [piece or "" for piece in pieces[1::3]] + [""]
    pairs = list(zip(code, strings, strict=True))
    return "".join(c + s for c, s in pairs), "".join(c + ('""' if s else "") for c, s in pairs)
