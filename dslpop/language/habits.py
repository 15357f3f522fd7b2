"""Syntax brought from the board, R, Excel, MATLAB and Python, and how it is written here.

A pattern is sought in the words of a statement, joined by spaces, with `¦` before the word at which reading stopped.
So it sees only what has already failed. The first that is found counts, and its groups fill the `{}` of the hint.
"""

import re
from collections.abc import Sequence

from dslpop.language.syntax import KEYWORDS

_REACH, _LONGEST_WORD = 60, 40  # words to each side, and letters; a search stays quick on any text

CHOICE = "write if(condition, value, otherwise), as in if(N > 5, 1, 0)"
_EVENT = "for a sudden change write `when N > 5: N = 1`; to choose between rates, if(condition, value, otherwise)"
_RANGE = "a range is written with two dots: 0..10"
_FUNCTION = r"\b(exp|ln|log|log10|sqrt|abs|sin|cos|tan|sinh|cosh|tanh)"
_EQUATION = "write `{0}' = ...` or `d{0}/dt = ...`"
_DERIVATIVE = "a derivative is not written this way"

# Pattern, message and hint.
_PHRASES = [
    (r"^(?:if|If|IF) (?!['=/\[])(?!¦ =).*¦|^(?:if|If|IF) ¦ (?!=)", "`if` does not start a statement", _EVENT),
    (r"^when .* then .*¦", "`then` does not belong here", "a colon follows the condition: `when N > 5: N = 1`"),
    (r"^at t ¦ = ", "`at` takes the time alone", "write `at 10: x = x/2`"),
    (r"\b(?:if|If|IF) ¦ [\w.]|¦ (?:if|then|else) |\bif \( .* \) ¦ .* else ", "`if` is a function", CHOICE),
    (r"(?:'|/ dt) = .*[\w)] (?:¦ (?:when|while) |(?:¦ ,|for \w+ ¦) (?:\w+ )?[<>])", "a rate has no cases", CHOICE),
    (r"¦ (AND|And|OR|Or) ", "the words that join conditions are in small letters", "write `and` or `or`"),
    (r"< ¦ > ", "`<>` is no comparison", "write `!=`"),
    (r"\bif \( .*= ¦ ([<>]) |^when .*¦ = ([<>]) ", "this is no comparison", "write `{0}=`"),
    (r"^[^=@]*¦ (?:< -|: =) |^\w+ : ¦ = ", "a value is given with `=`", "write `=`, as in `param r = 1` or `x' = r*x`"),
    (r"[\w)] ¦ (?:mod|MOD) [\w(]", "`mod` is a function", "write mod(a, b)"),
    (_FUNCTION + r" \^ (\d+) ¦ [\w(]", "a power comes after the function's brackets", "write {0}(...)^{1}"),
    (_FUNCTION + r" ¦ (?!\w+ = )[\w.]", "a function needs its brackets", "write {0}(...)"),
    (r"([\d.]+) ¦ [xX] 10 \^ (-?) ?(\d+) ", "`x` is a name, not a sign", "write {0}e{1}{2}"),
    (r"¦ per (\w+) ", "a unit is no part of a value", 'it goes in double quotes: "per {0}"'),
    (r"^let (\w+) ¦ \( t \) = ", "a `let` has no `(t)`", "write `let {0} = ...`, which may use `t`"),
    (
        r"^(?:let |param |def ¦ |function ¦ )(\w+) (?:¦ )?\( (?!t \)|0 \))",
        "a function is a `term`",
        "write `term {0}(x) = ...`",
    ),
    (r"^param (\w+) ¦ \( t \) = ", "a parameter is constant", "write `let {0} = ...`, which may use `t`"),
    (r"^(species|var) (?:.* )?(\w+) ¦ \( [0t] \) ", "a state is declared by its name alone", "write `{0} {1} = ...`"),
    (r"^time [\d.]+ (?:¦ [,:]|, ¦) |\bin [\d.]+ (?:¦ :|, ¦ \d+ (?!\.\.))(?!.*\.\.)", "this is not a range", _RANGE),
    (r"^t ¦ = \S+ (?:\.\.|:) ", "the time span is a statement of its own", "write `time 0..100`"),
    (r"^(?:species|var|param) (?:.* , )?([^\W\d]\w*) ¦ - ([^\W\d]\w*) ", "a name has no hyphen", "write `{0}_{1}`"),
    (r"^(?:species|var|param) (?:.* , )?([^\W\d]\w*) ¦ (?:: )?([\d.]+) ", "`=` is missing", "write `{0} = {1}`"),
    (r"^(?:init|initial|state) ¦ (\w+) ", "this is not a statement", "write `species {0} = ...`"),
    (r"^(?:const|constant|par) ¦ (\w+) ", "this is not a statement", "write `param {0} = ...`"),
    (r"^(?:import|library|from) (?:¦ \w|\( \w+ \) ¦)", "a spec imports nothing", "remove the line"),
]
# Pattern and hint, for a character that has no meaning.
_CHARACTERS = [
    (r"¦ \? ", CHOICE),
    (r"\( [^()]*(?:\( [^()]*\) [^()]*)*¦ ; ", "separate arguments with commas, and write decimals with a point"),
    (r"¦ ~ = ", "write `!=` for unequal"),
    (r"¦ ~ ", "write `not` for a negation, and `=` in an equation"),
    (r"\b(?:np|numpy|math|Math|sp|sympy|scipy) ¦ \. (\w+) ", "names have no prefix: write `{0}`"),
    (r"¦ \. ([*/^]) ", "write `{0}` without the dot"),
    (r"^(?:species|var|param|let) (?:.* , )?([^\W\d]\w*) ¦ \. (\w+) ", "a name has no dot: write `{0}_{1}`"),
    (r"[\w)] ¦ % (?:% [\w(]|[\d.]+ )", "a remainder is mod(a, b), and a comment starts with `#`"),
    (r"¦ \\ frac ", "write a fraction as (a)/(b)"),
    (r"¦ \\ (?:cdot|times) ", "write `*`"),
    (r"¦ \\ (?:left|right) ", "write the bracket alone"),
    (r"(\w+)_ ¦ \{ t - (\S+) \} ", "for the value at an earlier time, write delay({0}, {1})"),
    (r"(\w+)_ ¦ \{ (\w+) \} ", "a name has no braces: write `{0}_{1}`"),
    (r"\be \^ ¦ \{ ", "write exp(...)"),
    (r"¦ \$ [A-Z]+ \$ \d", "a spec has no cells: declare the value with `param`, and use its name"),
]
# Left sides, less their spaces: `d N/d t`, `dN dt`, `d(N)/dt`, `dN(t)/dt`, `d/dt N`, `N'(t)`, `N_dot` and `diff(N,t)`.
_DERIVATIVES = re.compile(
    r"d\(?(\w+?)\)?(?:\(t\))?[/_]?dt|d/dt\(?(\w+)\)?|(\w+)'\(t\)|(\w+?)_?(?:dot|prime)|(?:diff|D)\((\w+)(?:,t)?\)"
)
_PER_CAPITA = re.compile(r"\(?1/(\w+)\)?\*?\(?(?:d\1/dt|\1')\)?|(\w+)'/\2|\(?d(\w+)/dt\)?/\3")
_SECOND_ORDER = re.compile(r"d(?:\^?2|²)\w+/dt(?:\^?2|²)")
FIRST_ORDER = "equations are of first order: write x' = v and v' = ..."


def phrase(words: Sequence[str], at: int) -> tuple[str, str] | None:
    """The message and the hint, for words that parsed up to `words[at]`."""
    text = _marked(words, at)
    for pattern, message, hint in _PHRASES:
        if found := re.search(pattern, text):
            return message, _filled(hint, found)
    return None


def character(words: Sequence[str], at: int) -> str:
    """The hint for the stray character `words[at]`, or nothing."""
    text = _marked(words, at)
    return next((_filled(hint, found) for pattern, hint in _CHARACTERS if (found := re.search(pattern, text))), "")


def derivative(left: Sequence[str]) -> tuple[str, str] | None:
    """The message and the hint, for the words before an `=` that were meant as a derivative."""
    if state := derived_state(left):
        return _DERIVATIVE, _EQUATION.format(state)
    text = _squashed(left)
    if found := _PER_CAPITA.fullmatch(text):
        return "a derivative stands alone on its side", _filled("multiply by {0}: `{0}' = {0}*(...)`", found)
    return (_DERIVATIVE, FIRST_ORDER) if _SECOND_ORDER.fullmatch(text) else None


def derived_state(left: Sequence[str]) -> str:
    """The name of which these words are the derivative, or nothing."""
    found = _DERIVATIVES.fullmatch(_squashed(left)) if left and left[0] not in KEYWORDS else None
    return _filled("{0}", found) if found else ""


def _squashed(words: Sequence[str]) -> str:
    return "".join(words)[: 3 * _LONGEST_WORD]


def _marked(words: Sequence[str], at: int) -> str:
    near = [*(["…"] if at > _REACH else []), *words[max(0, at - _REACH) : at], "¦", *words[at : at + _REACH]]
    return "".join(word[: 1 if word.startswith('"') else _LONGEST_WORD] + " " for word in near)


def _filled(hint: str, found: re.Match[str]) -> str:
    return hint.format(*(group for group in found.groups() if group is not None))
