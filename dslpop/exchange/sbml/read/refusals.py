"""The two ways in which an SBML file is turned down."""

from dslpop.language.diagnostics import Code, SpecError, fault


def unsupported(feature: str, where: str = "") -> SpecError:
    message = f"SBML import does not cover {feature}" + (f" ({where})" if where else "")
    return fault(Code.UNSUPPORTED, message, hint="docs/exchange.md lists what is covered")


def invalid(problem: str, hint: str = "") -> SpecError:
    return fault(Code.UNREADABLE, f"this is not valid SBML: {problem}", hint=hint)
