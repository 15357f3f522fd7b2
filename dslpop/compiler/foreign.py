"""The functions of R, Excel, MATLAB and Python that are spelled otherwise here, or have no counterpart."""

from dslpop.language.habits import CHOICE

# The nearest spelling would often be another function: `sin` for `sign`, and `log` for `lag` and `log2`.
_HINTS = {
    "pow power": "write a power with `^`, as in x^2",
    "square sqr": "write x^2 for a square, and sqrt(x) for a root",
    "cbrt nthroot root": "write a root as a power, as in x^(1/3)",
    "ifelse if_else iif ifs ifthenelse where piecewise case_when switch": CHOICE,
    "heaviside step unitstep": "write if(x >= 0, 1, 0); for a step at time 5, if(t >= 5, 1, 0)",
    "pulse": "write an event, as in `at 5: N = N + 10`, or for a stretch if(5 <= t < 6, 1, 0)",
    "sign sgn": "write if(x > 0, 1, if(x < 0, -1, 0))",
    "and or not": "conditions are joined by words: `a > 0 and b > 0`, `a > 0 or b > 0`, `not a > 0`",
    "pmax maximum fmax": "write max(a, b)",
    "pmin minimum fmin": "write min(a, b)",
    "clip clamp": "write min(max(x, low), high)",
    "fabs": "write abs(x)",
    "round": "write floor(x + 0.5)",
    "int trunc fix": "write floor(x), which rounds down",
    "rem fmod": "write mod(a, b), which has the sign of b",
    "log2": "write ln(x)/ln(2)",
    "lg": "write log10(x)",
    "log1p": "write ln(1 + x)",
    "expm1": "write exp(x) - 1",
    "pi": "write `pi` without brackets",
    "lag lagvalue": "write delay(x, tau) for the value of x a time tau ago",
    "diff deriv derivative": "a derivative stands only on the left of its equation; name the rate with `let`",
    "mean average": "write the sum and divide it, as in (a + b)/2",
    "rand randn random runif rnorm rpois rbinom": "a model has no chance in it; `dslpop sweep` runs it for many values",
}
_BY_NAME = {name: hint for names, hint in _HINTS.items() for name in names.split()}


def counterpart(function: str) -> str:
    """A hint, or nothing."""
    if function == "LOG":  # Excel's has the base 10, and `log` has the base e
        return "write log10(x) for the base 10, or ln(x) for the natural logarithm"
    return _BY_NAME.get(function.lower(), "")
