"""The verdict on stability."""

from dataclasses import dataclass

from dslpop.analysis.results import Kind, Stability
from dslpop.analysis.stability.local import Local


@dataclass(frozen=True)
class Verdict:
    stability: Stability
    kind: Kind
    basis: str
    reason: str = ""
    first_integral: str | None = None


def by_linearization(local: Local) -> Verdict:
    if not local.chart.kept:
        return Verdict("neutral", "degenerate", "conservation", "the conserved totals allow no other state")
    if local.spectrum is None:
        return Verdict("undecided", "degenerate", "none", "the rates have no derivative here")
    signs = {e.sign for e in local.spectrum}
    shape: Kind = "spiral" if any(e.value.imag for e in local.spectrum) else "node"
    kind: Kind = "saddle" if {-1, 1} <= signs else "degenerate" if 0 in signs else shape
    if 1 in signs:
        return Verdict("unstable", kind, "linearization")
    if 0 in signs:
        how = "zero" if all(e.sharp for e in local.spectrum if not e.sign) else "within rounding of zero"
        return Verdict("undecided", kind, "none", f"an eigenvalue's real part is {how}")
    if not all(entry.is_finite() for row in local.rows for entry in row.values()):
        return Verdict("undecided", "degenerate", "none", "some rates have no derivative here")
    return Verdict("stable", kind, "linearization")
