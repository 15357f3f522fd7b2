"""Errors and warnings: their codes, how they print, and the exception that carries them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from dslpop.errors import DslpopError
from dslpop.language import limits
from dslpop.language.source import NOWHERE, Span, plain, width

_EXCERPT = 100  # characters shown of a long line


class Code(StrEnum):
    """docs/errors.md has a wrong and a right example of each. A code never changes its meaning."""

    UNREADABLE = "E001"
    LIMIT = "E002"
    UNSUPPORTED = "E003"
    BAD_JSON = "E004"
    BAD_REQUEST = "E005"
    BAD_TABLE = "E006"
    SYNTAX = "E101"
    STRAY_CHARACTER = "E102"
    UNCLOSED = "E103"
    MISSING_TIMES = "E104"
    RESERVED = "E105"
    DISCRETE_TIME = "E106"
    UNKNOWN_NAME = "E201"
    DUPLICATE = "E202"
    CIRCULAR = "E203"
    BAD_CALL = "E204"
    WRONG_KIND = "E205"
    BAD_INDEX = "E206"
    NO_RATE = "E301"
    TWO_RATES = "E302"
    NO_STATES = "E303"
    NEGATIVE_SPECIES = "E401"
    UNDEFINED = "E402"
    BAD_RANGE = "E403"
    BAD_CHAIN = "E404"
    NO_VALUE = "E405"
    UNUSED = "W001"
    BELOW_ZERO = "W002"
    OUT_OF_RANGE = "W003"
    INSTANT = "W004"
    UNREAD_PAST = "W005"
    POWER_OF_E = "W006"
    DECIMAL_COMMA = "W007"
    GUESSED = "W008"
    DIVIDED_BY_ONE = "W009"


@dataclass(frozen=True)
class Diagnostic:
    code: Code
    message: str
    span: Span = NOWHERE
    hint: str = ""

    @property
    def severity(self) -> str:
        return "warning" if self.code.startswith("W") else "error"

    @property
    def file(self) -> str:
        return self.span.source.name

    @property
    def line(self) -> int | None:
        return self.span.line if self.span.source.text else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span.source.text else None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        lines = [f"{place}{': ' if place else ''}{self.severity}[{self.code}]: {self.message}"]
        if self.line:
            lines += self._excerpt()
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(map(plain, lines))

    def _excerpt(self) -> list[str]:
        line, at = self.span.whole_line, self.span.column - 1
        if at > _EXCERPT:
            line, at = "..." + line[at - _EXCERPT // 2 :], _EXCERPT // 2 + 3
        if len(line) > at + _EXCERPT:
            line = line[: at + _EXCERPT] + "..."
        carets = "^" * max(1, width(line[at : at + self.span.end - self.span.start]))
        number = f"{self.line:>4}"
        return [f"{number} | {line}", f"{' ' * len(number)} | {' ' * width(line[:at])}{carets}"]


class SpecError(DslpopError):
    """Bad input: a spec, or a value or option given with it. `diagnostics` has each fault and its place."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


def fault(code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> SpecError:
    return SpecError(Diagnostic(code, message, span, hint))


def bad_request(message: str, hint: str = "") -> SpecError:
    """For an argument or option, which has no place in the spec."""
    return fault(Code.BAD_REQUEST, message, hint=hint)


class Collector:
    """Gathers the errors of many statements: `with collector:` notes a SpecError and goes on."""

    def __init__(self) -> None:
        self.found: list[Diagnostic] = []

    def add(self, code: Code, message: str, span: Span, hint: str = "") -> None:
        self._note([Diagnostic(code, message, span, hint)])

    def _note(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.found += [d for d in diagnostics if d not in self.found]
        if len(self.found) >= limits.REPORTED_ERRORS:
            self.raise_if_any()

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if not isinstance(error, SpecError):
            return False
        self._note(error.diagnostics)
        return True

    def raise_if_any(self) -> None:
        if self.found:
            raise SpecError(*sorted(self.found, key=lambda d: d.span.start)) from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint that names the nearest known word, or nothing."""
    known = list(known)
    near = [k for k in known if k.casefold() == word.casefold()] or difflib.get_close_matches(word[:80], known, 1)
    return f"did you mean `{near[0]}`?" if near else ""


def choices(word: str, known: Iterable[str], what: str) -> str:
    """A hint for a word that is not among `known`: the nearest one, or else the list."""
    known = list(known)
    listed = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return did_you_mean(word, known) or (f"the {what} are {listed}" if known else f"there are no {what}")
