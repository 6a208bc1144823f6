"""Turn a parser's complaint into a message that shows the form that was meant."""

from __future__ import annotations

import re
import unicodedata

from stdlang.base.errors import suggest
from stdlang.syntax.lines import KEYWORDS, LATER_KEYWORDS

_FORMS = {
    "model": 'model name "Title"',
    "time": "time years",
    "start": "start 2010   or   start at equilibrium   or   start 2010 at equilibrium",
    "group": "group risk = core, noncore   or   group stage = 1..4",
    "index": "index i, j in risk   or   index X in S, I, R",
    "age": "age a = 0..80",
    "param": 'param mu = 0.02 "description"',
    "compartment": "compartment S = 990",
    "infected": "infected I = 10   or   infected X[acute], X[chronic]",
    "let": "let N = S + I",
    "output": "output prevalence = I / N",
    "count": "count cases = c * S * I / N",
    "input": 'input coverage = linear("coverage.csv", "share")',
    "function": "function G(x) = Lambda * exp(-k * x)",
    "mixing": "mixing p = proportionate(activity)",
    "flow": "flow I -> S : gamma * I",
    "infect": "infect S -> I : beta * S * I / N",
    "recruit": "recruit S : Lambda",
    "birth": "birth s : mu * K",
    "at": "at 10 : c = c / 2",
    "when": "when I / N > 0.1 : c = c / 2   or   when I > 200 after 0.25 : c = c / 2",
    "prior": "prior c ~ lognormal(0.4, 0.3)",
    "observe": "observe cases ~ negbin(diagnoses, size)",
    "scenario": 'scenario wide "description" : uptake = 0.6, reach = 2',
}
_SYNONYMS = {
    "parameter": "param",
    "const": "param",
    "state": "compartment",
    "var": "compartment",
    "def": "function",
}
_OPERAND = r"[\w.]+(?:\[[^\]]*\])?"


def explain(text: str, at: int) -> tuple[str, str, int, str]:
    """The code, message, position and hint for a statement that the grammar rejects at `at`."""
    statement = " ".join(text.split())[:200]
    word = re.match(r"\w*", statement)[0]  # type: ignore[index]
    start = len(text) - len(text.lstrip())
    if word not in (*KEYWORDS, *LATER_KEYWORDS) and (found := _without_keyword(statement, word)):
        return "E002", found[0], start, found[1]
    before, after = text[:at][-200:], text[at:][:200]
    if comma := re.search(r"(?<![\w.])\d+(,\d+)+", text[max(0, at - 20) : at + 20]):
        if after.startswith(",") or before.endswith(","):
            whole, _, rest = comma[0].partition(",")
            thousands = f", or {comma[0].replace(',', '')} if it marks thousands" if len(rest) % 4 == 3 else ""
            return "E004", "a number has a comma in it", at, f"write {whole}.{rest}{thousands}"
    if after.startswith("<-") or after.startswith("<") and "=" not in before:
        return "E005", "'<-' does not assign", at, f"write {statement.replace('<-', '=', 1)}"
    if re.search(r"\bper\s+(capita|person)\s*$", statement) and "->" in before:
        return "E005", "a rate for each person is written 'per head'", at, "end the flow with: per head"
    if re.match(r"per\s+(head|capita|person)\b", after) or re.search(r":\s*per\s+$", before):
        return "E005", "only the rate of a flow can be 'per head'", at, "write flow I -> S : recovery per head"
    if re.match(r"for\b", after) and re.search(r"\bif\b(?!.*\belse\b)", before):
        return "E005", "a sum's condition comes after its index", at, "write sum(x for j if j != i)"
    if re.match(r"in\s*[(\[]", after):
        return "E005", "'in' does not test for labels", at, "write band == teen or band == young"
    left = re.search(rf"({_OPERAND}|[)\]])\s*$", before)
    right = re.match(rf"(?!(if|else|for|in|and|or|not)\b)(({_OPERAND})(\s+{_OPERAND})*|\()", after)
    if left and right and re.search("[=:]", text[:at]):
        if word == "group":
            return "E005", "labels are separated by commas", at, 'put a label such as "15-19" in quotes'
        meant = " * ".join([left[1], *right[2].replace("(", "(...)").split()])
        return "E003", "an operator is missing", at, f"to multiply, write {meant}"
    if not after.strip() and (bracket := _unclosed(text)) is not None:
        return "E006", f"this '{text[bracket]}' is never closed", bracket, "add the closing bracket"
    return "E005", _unexpected(after), at, _cure(after, word)


def _without_keyword(statement: str, word: str) -> tuple[str, str] | None:
    if found := re.match(r"d\(?(\w+(?:\[[^\]]*\])?)\)? ?/ ?dt ?= ?(.*)", statement):
        return "a derivative is written with a prime", f"write {found[1]}' = {found[2]}"
    if found := re.match(rf"({_OPERAND}) ?(?:<-|:?=) ?(.*)", statement):
        value = f"{found[1]} = {found[2]}"
        return "a declaration starts with its kind", f"write param {value}, or let {value}"
    if re.match(rf"{_OPERAND} ?~", statement):
        return "a distribution starts with its kind", f"write prior {statement}, or observe for a column of data"
    if re.match(rf"({_OPERAND})? ?(->|→)", statement):
        return "a flow starts with its verb", f"write flow {statement}, or infect for new infections"
    if statement[:1] in "+-*/^":
        return "a statement cannot start with an operator", "to continue a line, end the one before with it"
    if re.match(r"\w+(\[[^\]]*\])? ?'", statement):
        return None
    hint = f"did you mean '{_SYNONYMS[word]}'?" if word in _SYNONYMS else None
    otherwise = "start with a word such as param, compartment or flow; a comment starts with #"
    return f"'{word or statement[:1]}' does not start a statement", hint or suggest(
        word, (*KEYWORDS, *LATER_KEYWORDS), otherwise
    )


def _unclosed(text: str) -> int | None:
    opened = []
    for found in re.finditer(r'"[^"\n]*"|[][()]', text):
        if found[0] in "([":
            opened.append(found.start())
        elif found[0] in ")]" and opened:
            opened.pop()
    return opened[-1] if opened else None


def _unexpected(after: str) -> str:
    if not after.strip():
        return "the statement ends too soon"
    token = re.match(r"\w{1,30}|.", after.lstrip(), re.DOTALL)[0]  # type: ignore[index]
    if token.isprintable():
        return f"'{token}' does not belong here"
    return f"the character {unicodedata.name(token[0], f'U+{ord(token[0]):04X}')} does not belong here"


def _cure(after: str, word: str) -> str:
    cures = {
        "%": "write a share as a fraction (0.05), and a remainder as mod(a, b)",
        "&": "write and",
        "|": "write or, or abs(x)",
        "{": "use round brackets",
        ";": "write one statement a line",
        "√": "write sqrt(x)",
        "\\": "write the name without a backslash; a line goes on after an operator",
        '"': 'text stands between two double quotes, on one line: "like this"',
        "'": 'text stands between double quotes: "like this"',
    }
    return cures.get(after[:1]) or "the form is: " + _FORMS.get(word, "x' = expression")
