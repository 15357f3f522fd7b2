"""The cell magic `%%pop`, for Jupyter and IPython."""

import keyword
import sys
from typing import Any

from dslpop.errors import DslpopError
from dslpop.exchange.formats import loads
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model


def register(shell: Any) -> None:
    def pop(line: str, cell: str) -> Model:
        """Defines a model under the name that follows `%%pop`, or else as `model`."""
        name = line.strip() or "model"
        try:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise bad_request(f"`{name}` is no name for a model", "write one word, as in `%%pop fish`")
            # The line of the magic counts too, so that a diagnostic has the cell's own line numbers.
            model = shell.user_ns[name] = loads("\n" + cell, name=name, folder=".")
        except DslpopError as error:
            lines = str(error).splitlines()
            vars(error)["_render_traceback_"] = lambda: lines  # IPython shows these in place of a traceback
            raise
        for warning in model.warnings:
            print(warning, file=sys.stderr)
        return model

    shell.register_magic_function(pop, "cell")
