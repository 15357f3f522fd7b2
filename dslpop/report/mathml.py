"""Expressions as MathML, which browsers set without a script."""

import re
from collections.abc import Sequence
from html import escape
from xml.etree.ElementTree import Element, fromstring

from dslpop.exchange.typesetting import Typesetter
from dslpop.language import syntax as s
from dslpop.language.source import plain

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "times": "×"}


def text(words: str) -> str:
    tied = re.sub(r" ([=<>]) (?=-?\d)", "\u00a0\\1\u00a0", plain(words))  # no line breaks inside `x = 1`
    # Jupyter's MathJax would take what is between dollars, or after a backslash, for TeX.
    return escape(tied).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _width(element: Element) -> int:
    parts = [_width(child) for child in element]
    stacked = element.tag in ("mfrac", "mtable")
    return len(element.text or "") + (max(parts) if stacked else sum(parts))


class MathML(Typesetter):
    def letters(self, text: str) -> str:
        return f"<mi>{escape(plain(text))}</mi>"

    def digits(self, text: str) -> str:
        return f"<mn>{text}</mn>"

    def sign(self, operator: str) -> str:
        if operator == "*":
            return '<mspace width="0.15em"></mspace>'
        if operator.isalpha() and operator not in _SIGNS:
            return f"<mtext>&#160;{operator}&#160;</mtext>"
        return f"<mo>{escape(_SIGNS.get(operator, operator))}</mo>"

    def row(self, *parts: str) -> str:
        return f"<mrow>{''.join(parts)}</mrow>"

    def fenced(self, inner: str, opener: str = "(", closer: str = ")") -> str:
        # Without a font for mathematics, a bracket that may stretch is drawn badly even where it need not.
        rigid = "" if "<mfrac>" in inner or "<mtable" in inner else ' stretchy="false"'
        return self.row(f"<mo{rigid}>{opener}</mo>", inner, f"<mo{rigid}>{closer}</mo>")

    def layout(self, shape: str, *parts: str) -> str:
        return f"<m{shape}>{''.join(parts)}</m{shape}>"

    def function(self, name: str) -> str:
        return self.letters(name)

    def cases(self, rows: Sequence[tuple[str, str | None]]) -> str:
        cells = [
            f"<mtd>{value}</mtd><mtd>{self.sign('if') + test if test else self.sign('otherwise')}</mtd>"
            for value, test in rows
        ]
        return self.row("<mo>{</mo><mtable>", *(f"<mtr>{row}</mtr>" for row in cells), "</mtable>")

    def widest(self, node: s.Expression) -> int:
        """The letters along the longest part that no line can break."""
        return max(_width(fromstring(self.row(piece))) for piece in self.pieces(node))

    def formula(self, node: s.Expression, left: str = "") -> str:
        """In several `math` elements, so that a narrow page can break the line between them."""
        first, *rest = self.pieces(node)
        # An empty operand before a sign keeps it a binary one, with its spacing.
        pieces = [
            left + self.sign("==") + first if left else first,
            *("<mi></mi>" + piece for piece in rest),
        ]
        return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)
