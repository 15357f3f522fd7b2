"""Whether a model that stays in loops is run that way, or written out first."""

from contextlib import suppress
from typing import Any

from dslpop.engine.batch import has_thresholds
from dslpop.engine.methods.table import METHODS
from dslpop.engine.native.codegen import jit
from dslpop.engine.native.kernels import MOST_STATES_IN_LANES
from dslpop.engine.options import Options
from dslpop.language.diagnostics import SpecError
from dslpop.model.loops.stages import STATES, Unsuited
from dslpop.model.model import Model

_QUICKLY_WRITTEN = 1000  # states
_FOR_SCIPY = "SciPy's methods need that"


def form_of(model: Any, options: Options, for_many: bool = False) -> Model:
    """The model itself, or the same written out."""
    if not model.in_loops:
        return model
    outline, why, limit = model.outline, "", MOST_STATES_IN_LANES * for_many
    if not outline.discrete:
        why, is_rough = outline.once(("form", options.method, options.allow_negative), lambda: _tried(outline, options))
        why, limit = why if jit.is_available() else _FOR_SCIPY, _QUICKLY_WRITTEN if is_rough else limit
    if why:
        return model.written_as(why)
    if outline.sizes[STATES] <= limit:
        with suppress(SpecError):  # it may have too many parameters
            return model.written
    return model


def _tried(outline: Any, options: Options) -> tuple[str, bool]:
    """Why it cannot run in loops; and whether it has corners or a `when`, which are followed better if written out."""
    try:
        return ("", has_thresholds(outline, options)) if METHODS[options.method].code else (_FOR_SCIPY, False)
    except Unsuited as reason:
        return str(reason), False
