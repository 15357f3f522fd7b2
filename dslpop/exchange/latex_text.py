"""Users' text in LaTeX: as it was written, and in a form that pdflatex takes with no package but amsmath."""

import unicodedata
from itertools import groupby

from dslpop.exchange.typesetting import GREEK
from dslpop.language.source import plain

LETTERS = {letter: "\\" + name for name, letter in GREEK.items()} | {"ς": r"\varsigma"}
_SYMBOLS = (
    "≥ge ≤le ⩾ge ⩽le ≠ne ≈approx ∼sim ≃simeq ≡equiv ∝propto ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ⋅cdot •bullet ∗ast "
    "∞infty ∂partial ∇nabla ∑sum ∏prod ∫int √surd ∈in ∉notin ⊂subset ∩cap ∪cup ∅emptyset ¬lnot ℓell ∆Delta "
    "→to ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ⇌rightleftharpoons ↑uparrow ↓downarrow "
    "⟨langle ⟩rangle †dagger ‡ddagger §mathsection ¶mathparagraph"
)
_MATH = LETTERS | {entry[0]: "\\" + entry[1:] for entry in _SYMBOLS.split()}
_MATH |= {"−": "-", "⁄": "/", "°": r"{}^\circ", "′": "{}'", "‰": r"{}^0\!/_{00}"}
_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {c: f"${command}$" for c, command in _MATH.items()}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': "''", "‐": "-"}
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_KNOWN = "ßæÆœŒøØłŁı¡¿£€©®™–—‘’“”"  # to pdflatex, as are the Latin letters up to U+017F, but for those with an ogonek
_SHIFTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def escaped(text: str) -> str:
    """For text mode."""
    parts = []
    for shift, run in groupby(unicodedata.normalize("NFC", plain(text)), _shift):
        inner = "".join(map(_character, run))
        parts.append(f"{shift}{{{inner}}}" if shift else inner)
    return "".join(parts)


def _shift(c: str) -> str | None:
    return None if c in _KNOWN else _SHIFTS.get(unicodedata.decomposition(c).partition(" ")[0])


def _character(c: str) -> str:
    if c in _ESCAPES:
        return _ESCAPES[c]
    parts = unicodedata.normalize("NFD", c)
    if c in _KNOWN or (parts[0].isascii() and c < "\u0180" and "\u0328" not in parts):
        return c
    if (plainer := unicodedata.normalize("NFKC", c)) != c:
        # A space keeps 1½ from reading as 11/2.
        return r"\," * ("⁄" in plainer) + "".join(map(_character, plainer))
    return rf"\ifdefined\Umathchar{{{c}}}\else[U+{ord(c):04X}]\fi{{}}"  # only a Unicode engine can set it
