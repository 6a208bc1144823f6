"""Any text as ASCII that pdflatex sets with amsmath alone."""

from __future__ import annotations

import unicodedata

from stdlang.base import files


def _pairs(text: str) -> dict[str, str]:
    """Each word is a character, and then the name of its command."""
    return {word[0]: "\\" + word[1:] for word in text.split()}


_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"
    )
    for name in f"{_LOWER} {_UPPER}".split()
}
SYMBOLS = {
    **{letter: "\\" + name for name, letter in GREEK.items()},
    **_pairs(
        "ςvarsigma ϑvartheta ϖvarpi ϱvarrho ℓell ∞infty ∂partial ∇nabla ∆Delta ∫int ∑sum ∏prod √surd ∅emptyset "
        "·cdot ⋅cdot ×times ÷div ±pm ∓mp ∗ast ∘circ •bullet ∙bullet †dagger ‡ddagger ⊕oplus ⊗otimes "
        "≤le ⩽le ≦le ≥ge ⩾ge ≧ge ≠ne ≪ll ≫gg ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto ⊥perp ∥parallel "
        "∈in ∉notin ⊂subset ⊆subseteq ⊃supset ⊇supseteq ∪cup ∩cap ∀forall ∃exists ∧land ∨lor ¬lnot "
        "←leftarrow →rightarrow ↔leftrightarrow ↑uparrow ↓downarrow ⇐Leftarrow ⇒Rightarrow ⇔Leftrightarrow "
        "⟶longrightarrow ↦mapsto ⇌rightleftharpoons ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⟨langle ⟩rangle"
    ),
    **{"−": "-", "′": "'", "°": r"^\circ"},
}
"""What is set in math mode."""

_TEXT = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{
        character: command + "{}"
        for character, command in _pairs(
            r"\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar …dots "
            "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ¡textexclamdown ¿textquestiondown §S ¶P £pounds €texteuro ¥textyen "
            "¢textcent ©copyright ®textregistered ‰textperthousand"
        ).items()
    },
    **{  # LaTeX's default font encoding lacks these
        character: rf"{{\fontencoding{{T1}}\selectfont{command}}}"
        for character, command in _pairs("ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright").items()
    },
    **{"[": "{[}", "]": "{]}", "“": "``", "”": "''", "„": ",,", "‘": "`", "’": "'", "ʼ": "'"},
    **{"–": "--", "—": "---", "‐": "-", "‒": "-", "⁄": "/", "∕": "/"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek letters that TeX takes from the Latin
}
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", ""),
    "\u030c": ("v", "check"),
    "\u0323": ("d", ""),
    "\u0327": ("c", ""),
    "\u0328": ("k", ""),
    "\u0331": ("b", ""),
}
"""Each mark's command on a Latin letter, and in math mode, which can put it on anything."""
_BELOW = "dckb"
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}


def latex_text(text: str) -> str:
    clusters: list[str] = []
    for character in unicodedata.normalize("NFC", files.printable(text)):
        if clusters and character in _ACCENTS:
            clusters[-1] += character
        else:
            clusters.append(character)
    return "".join(map(_cluster, clusters))


def _cluster(cluster: str) -> str:
    """A character, with any accents that follow it."""
    if cluster in _TEXT:
        return _TEXT[cluster]
    if cluster in SYMBOLS:
        return rf"\ensuremath{{{SYMBOLS[cluster]}}}"
    if cluster.isascii():
        return cluster
    base, *marks = list(unicodedata.normalize("NFD", cluster))
    if marks:
        return _accented(base, marks) or "".join(map(_by_number, cluster))
    plain, kind = unicodedata.normalize("NFKC", cluster), unicodedata.decomposition(cluster).partition(" ")[0]
    if plain == cluster:
        return _by_number(cluster)
    if kind == "<fraction>":  # written with a slash, 1½ would read as 11/2
        return r"\ensuremath{{\frac{{{}}}{{{}}}}}".format(*plain.split("⁄"))
    return rf"\{_SCRIPTS[kind]}{{{latex_text(plain)}}}" if kind in _SCRIPTS else latex_text(plain)


def _accented(base: str, marks: list[str]) -> str | None:
    """None if LaTeX lacks the letter or one of the marks."""
    if not (base.isascii() or base in _TEXT or base in SYMBOLS):
        return None
    text, is_bare_letter = _cluster(base), base.isascii() and base.isalpha()
    for mark in marks:
        on_letter, in_math = _ACCENTS.get(mark, ("", ""))
        if is_bare_letter and on_letter:
            letter = "\\" + text if text in ("i", "j") and on_letter not in _BELOW else text
            text = rf"\{on_letter}{{{letter}}}"
            if on_letter == "k":  # the ogonek, which the default font encoding lacks
                text = rf"{{\fontencoding{{T1}}\selectfont{text}}}"
        elif in_math:
            text = rf"\ensuremath{{\{in_math}{{\mbox{{{text}}}}}}}"
        else:
            return None
        is_bare_letter = False
    return text


def _by_number(character: str) -> str:
    """XeLaTeX and LuaLaTeX take the character from the document's font. pdflatex has none, and prints its code."""
    return rf"\ifdefined\Umathchar\symbol{{{ord(character)}}}\else{{[}}U+{ord(character):04X}{{]}}\fi{{}}"
