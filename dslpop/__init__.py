"""A small language for population models, and the analyst that comes with it."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dslpop import pickles
from dslpop.display import Result as _Result
from dslpop.display import Shown

__version__ = "1.0.0"

if TYPE_CHECKING:
    from dslpop.analysis.analyze import analyze
    from dslpop.analysis.results import Analysis
    from dslpop.bifurcation.diagram import bifurcate
    from dslpop.bifurcation.regime_map import regime_map
    from dslpop.bifurcation.results import Diagram, RegimeMap
    from dslpop.engine.ensemble import ensemble
    from dslpop.engine.results import Run, SimulationError, Sweep
    from dslpop.engine.simulate import simulate
    from dslpop.engine.stochastic.results import Ensemble
    from dslpop.engine.sweep import sweep
    from dslpop.errors import DslpopError
    from dslpop.exchange.formats import dumps, load, loads
    from dslpop.explorer.server import Explorer, explore
    from dslpop.fitting.fit import fit
    from dslpop.fitting.results import Fit
    from dslpop.language.diagnostics import Diagnostic, SpecError
    from dslpop.model.model import Model
    from dslpop.reduction.reduce import reduce
    from dslpop.report.figures.plot import plot
    from dslpop.sensitivity.results import Sensitivity
    from dslpop.sensitivity.study import sensitivity

__all__ = [
    "Analysis",
    "Diagnostic",
    "Diagram",
    "DslpopError",
    "Ensemble",
    "Explorer",
    "Fit",
    "Model",
    "RegimeMap",
    "Run",
    "Sensitivity",
    "SimulationError",
    "SpecError",
    "Sweep",
    "analyze",
    "bifurcate",
    "dumps",
    "ensemble",
    "explore",
    "fit",
    "load",
    "loads",
    "plot",
    "reduce",
    "regime_map",
    "sensitivity",
    "simulate",
    "sweep",
]

# Each name is imported on first use, so that `dslpop --help` waits for neither sympy nor SciPy.
_HOMES = {
    "analysis.analyze": ["analyze"],
    "reduction.reduce": ["reduce"],
    "analysis.results": ["Analysis"],
    "bifurcation.diagram": ["bifurcate"],
    "bifurcation.regime_map": ["regime_map"],
    "bifurcation.results": ["Diagram", "RegimeMap"],
    "engine.ensemble": ["ensemble"],
    "engine.stochastic.results": ["Ensemble"],
    "engine.results": ["Run", "SimulationError", "Sweep"],
    "engine.sweep": ["sweep"],
    "engine.simulate": ["simulate"],
    "errors": ["DslpopError"],
    "exchange.formats": ["dumps", "load", "loads"],
    "explorer.server": ["Explorer", "explore"],
    "fitting.fit": ["fit"],
    "fitting.results": ["Fit"],
    "language.diagnostics": ["Diagnostic", "SpecError"],
    "model.model": ["Model"],
    "report.figures.plot": ["plot"],
    "sensitivity.results": ["Sensitivity"],
    "sensitivity.study": ["sensitivity"],
}
_restore_model = pickles._restore_model
pickles.forward_moved_modules()
Shown.to_html = lambda subject: import_module("dslpop.report.html").fragment(subject)
_Result.draw = lambda *given, **options: __getattr__("plot")(*given, **options)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing a subpackage binds its name here, which would hide the function `sensitivity`.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


def load_ipython_extension(shell: Any) -> None:
    """For `%load_ext dslpop`, which adds the cell magic `%%pop`."""
    import_module("dslpop.report.notebook").register(shell)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"dslpop.{home}"), name)
            return value
    raise AttributeError(f"module 'dslpop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
