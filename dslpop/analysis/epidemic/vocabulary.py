"""What a spec's own words say. One set of equations can be an infection or a consumer, and only words tell which."""

import re
from collections.abc import Iterable, Sequence

from dslpop.model.model import Model

_DISEASE = re.compile(
    r"infect|susceptib|epidemi|endemi|disease|contagi|pathogen|malaria|\b(?-i:M?SE?I[RS]?[SD]?)\b", re.IGNORECASE
)
_INFECTED = re.compile(r"(?<!un)(?<!non-)(?<!not )infect|diseased|contagi|pathogen", re.IGNORECASE)
_ECOLOGY = re.compile(
    r"predat|\bprey|consumer|resource|nutrient|substrate|plankton|herbivor|graz|occupied|coloni[sz]|chemostat",
    re.IGNORECASE,
)
# The customary letter, with an index or a short suffix: I, I[2], Ih, I_human.
_SUFFIX = r"(\w?\d*|_\w+)(\[.*)?"
_INFECTIOUS, _SUSCEPTIBLE = re.compile("(I|i(?![a-z]{2}))" + _SUFFIX), re.compile("[Ss]" + _SUFFIX)


def _about(model: Model, states: Iterable[int]) -> str:
    return " ".join(f"{model.states[i]} {model.descriptions.get(model.states[i], '')}" for i in states)


def _headings(model: Model) -> str:
    return " ".join([model.title, *(flow.label for flow in model.flows if flow.label)])


def speaks_of_disease(model: Model) -> bool:
    return bool(_DISEASE.search(f"{_about(model, range(len(model.states)))} {_headings(model)}"))


def has_infectious(model: Model, states: Sequence[int]) -> bool:
    """By its letter or its description."""
    return is_lettered(model, states, ()) or bool(_INFECTED.search(_about(model, states)))


def leaning(model: Model, infected: Sequence[int], sources: Sequence[int]) -> int:
    """1 for a disease, -1 for something else, 0 if the words do not say. The nearest count first."""
    if _INFECTED.search(_about(model, infected)):  # also in "infected prey"
        return 1
    for text in (_about(model, infected), _about(model, sources), _headings(model)):
        if found := bool(_DISEASE.search(text)) - bool(_ECOLOGY.search(text)):
            return found
    return 0


def is_lettered(model: Model, infected: Sequence[int], sources: Sequence[int]) -> bool:
    has_i = any(_INFECTIOUS.fullmatch(model.states[i]) for i in infected)
    return has_i and (not sources or any(_SUSCEPTIBLE.fullmatch(model.states[i]) for i in sources))
