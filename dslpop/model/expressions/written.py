"""The order in which the user wrote terms and factors, which sympy forgets."""

from collections.abc import Iterable
from typing import Any


def _keys(node: Any, is_sum: bool) -> list[Any]:
    """A sum is known by its terms, and a product by its factors whatever its sign and number."""
    if is_sum:
        return list(node.args) if node.is_Add else [node]
    return [factor for factor in (node.args if node.is_Mul else [node]) if not factor.is_Number]


def _base(key: Any, is_sum: bool) -> Any:
    # x*x becomes x^2, and stays where the first x was.
    return key.base if key.is_Pow and not is_sum else key


class WrittenOrder:
    def __init__(self) -> None:
        self._places: dict[tuple[bool, frozenset[Any]], dict[Any, int]] = {}

    def note(self, result: Any, parts: Iterable[Any], is_sum: bool) -> Any:
        """Remember that `result` is the sum or product of `parts`, and return it. The first spelling is kept."""
        if result.is_Add if is_sum else result.is_Mul:
            places: dict[Any, int] = {}
            for part in parts:
                keys, start = _keys(part, is_sum), len(places)
                inner = self._places.get((is_sum, frozenset(keys)), {})
                for base in (_base(key, is_sum) for key in keys):
                    places.setdefault(base, start + inner.get(base, 0))
            self._places.setdefault((is_sum, frozenset(_keys(result, is_sum))), places)
        return result

    def arrange(self, node: Any, parts: list[Any]) -> list[Any]:
        """Terms or factors of `node` as they were written. Where that is not known, they keep the order given."""
        is_sum = bool(node.is_Add)
        places = self._places.get((is_sum, frozenset(_keys(node, is_sum))), {})
        return sorted(parts, key=lambda part: places.get(_base(part, is_sum), len(places)))
