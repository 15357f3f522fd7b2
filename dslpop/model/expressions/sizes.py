"""How large and how deep an expression is when written out, found without writing it out."""

from typing import Any

from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, fault
from dslpop.language.source import Span


class Sizes:
    """Remembers each subexpression, so that a doubling definition costs one step and not twice the last."""

    def __init__(self) -> None:
        self._known: dict[Any, tuple[int, int]] = {}

    def within_limits(self, value: Any, span: Span) -> Any:
        size, depth = self._measure(value)
        if depth > limits.DEPTH:
            raise too_deep(span)
        if size > limits.EXPRESSION_NODES:
            message = f"written out, this is larger than the limit of {limits.EXPRESSION_NODES:,} operations"
            raise fault(Code.LIMIT, message, span, "definitions that each use the last one twice double in size")
        return value

    def _measure(self, value: Any) -> tuple[int, int]:
        if not value.args:
            return 1, 0
        if value not in self._known:
            sizes, depths = zip(*map(self._measure, value.args), strict=True)
            self._known[value] = 1 + sum(sizes), 1 + max(depths)
        return self._known[value]


def too_deep(span: Span) -> SpecError:
    return fault(Code.LIMIT, f"written out, this is nested deeper than the limit of {limits.DEPTH} levels", span)
