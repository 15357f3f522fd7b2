"""The one verdict on stability, from eigenvalues and an error bound for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dslpop.analysis.results import Kind, Stability
from dslpop.numerics.arrays import Array, Complexes

NO_DERIVATIVE = "the rates have no derivative here"


@dataclass(frozen=True)
class Spectrum:
    """Rightmost first. With a delay there are infinitely many, and these are the leading ones of `freedom` states."""

    values: Complexes
    errors: Array
    freedom: int

    @staticmethod
    def of(values: Complexes, errors: Array, freedom: int | None = None) -> "Spectrum":
        order = np.lexsort((-values.imag, -values.real))
        return Spectrum(values[order], errors[order], len(values) if freedom is None else freedom)

    @staticmethod
    def of_multipliers(multipliers: Complexes, error: float) -> "Spectrum":
        """For a cycle or a map: the unit circle takes the place of the imaginary axis."""
        return Spectrum.of(np.abs(multipliers) - 1 + 0j, np.full(len(multipliers), error))

    @cached_property
    def signs(self) -> Array:
        """Of the real parts: 0 for one that its own error could carry across the axis."""
        return np.where(np.abs(self.values.real) > self.errors, np.sign(self.values.real), 0)

    @property
    def stability(self) -> Stability:
        return "unstable" if (self.signs > 0).any() else "stable" if self.signs.all() else "undecided"

    @property
    def shown(self) -> tuple[complex, ...]:
        """Without the parts that are noise. A rough estimate is still a better figure than zero, but has no sign."""
        noise = np.minimum(self.errors, 1e-3 * np.abs(self.values).max(initial=0))
        real, imaginary = (np.where(np.abs(part) > noise, part, 0) for part in (self.values.real, self.values.imag))
        return tuple((real + 1j * imaginary).tolist())


@dataclass(frozen=True)
class Verdict:
    stability: Stability
    kind: Kind
    basis: str
    reason: str = ""
    first_integral: str | None = None

    @staticmethod
    def undecided(reason: str) -> "Verdict":
        return Verdict("undecided", "degenerate", "none", reason)


def verdict(spectrum: Spectrum | None, basis: str, zero: str = "within rounding of zero") -> Verdict:
    """`spectrum` is None where it does not exist. `zero` says what a real part without a sign is."""
    if spectrum is None:
        return Verdict.undecided(NO_DERIVATIVE)
    if not spectrum.freedom:
        return Verdict("neutral", "degenerate", "conservation", "the conserved totals allow no other state")
    if spectrum.stability == "undecided":
        return Verdict.undecided(f"an eigenvalue's real part is {zero}")
    signs, turns = set(spectrum.signs[: spectrum.freedom]), any(z.imag for z in spectrum.shown[: spectrum.freedom])
    kind: Kind = "saddle" if {-1, 1} <= signs else "degenerate" if 0 in signs else "spiral" if turns else "node"
    return Verdict(spectrum.stability, kind, basis)
