"""How models and reports show themselves in Jupyter. They are below the layer that writes HTML, and are handed it."""

from collections.abc import Callable
from typing import Any, ClassVar


class Shown:
    to_html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Shown.to_html(self)
