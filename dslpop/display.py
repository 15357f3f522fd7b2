"""How models and results show themselves in Jupyter. They are below the layer that draws, and are handed it."""

from collections.abc import Callable
from typing import Any, ClassVar


class Shown:
    to_html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Shown.to_html(self)


class Result(Shown):
    draw: ClassVar[Callable[..., Any]]

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """As `dslpop.plot(result, kind, ...)`."""
        return Result.draw(self, kind, **options)
