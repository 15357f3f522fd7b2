"""The models of `against_auto.py`, each written once for both programs."""

from dataclasses import dataclass
from math import log, sqrt


@dataclass(frozen=True)
class Case:
    """The parameter is `p`. Each of `equilibria` is a value of it and then the states, from which AUTO starts.

    AUTO ends a branch of cycles at `longest_period`, which stands for an infinite one.
    """

    name: str
    start: dict[str, float]
    rates: tuple[str, ...]
    range: tuple[float, float]
    equilibria: tuple[tuple[float, ...], ...]
    signed: bool = False
    longest_period: float = 1000

    @property
    def step(self) -> float:
        """AUTO's longest along equilibria, and a fifth of its longest along cycles."""
        return min(0.02, (self.range[1] - self.range[0]) / 20)

    def spec(self) -> str:
        states = ", ".join(f"{name} = {value}" for name, value in self.start.items())
        rates = "".join(f"{name}' = {rate}\n" for name, rate in zip(self.start, self.rates, strict=True))
        return f"{'var' if self.signed else 'species'} {states}\nparam p = {sum(self.range) / 2}\n{rates}"

    def fortran(self) -> str:
        """To be compiled with real constants in double precision."""
        states = "".join(f"  {name} = state({k})\n" for k, name in enumerate(self.start, 1))
        rates = "".join(f"  rate({k}) = {rate.replace('^', '**')}\n" for k, rate in enumerate(self.rates, 1))
        return (
            "subroutine func(n, state, free, par, mode, rate, by_state, by_parameter)\n"
            "  integer :: n, free(*), mode\n"
            "  double precision :: state(n), par(*), rate(n), by_state(n, n), by_parameter(n, *)\n"
            f"  double precision :: p, {', '.join(self.start)}\n"
            f"  p = par(1)\n{states}{rates}end subroutine\n"
        ) + "".join(f"subroutine {unused}\nend subroutine\n" for unused in ("stpnt", "bcnd", "icnd", "fopt", "pvls"))


CASES = (
    Case(
        "A to B to C reactor",
        {"a": 0.1, "b": 0.1, "c": 0.1},
        (
            "-a + p*(1 - a)*exp(c)",
            "-b + p*exp(c)*(1 - a - 0.04*b)",
            "-2.55*c + 8*p*exp(c)*(1 - a + 0.04*b)",
        ),
        (0.01, 0.4),
        ((0, 0, 0, 0),),
    ),
    Case(
        "Lorenz",
        {"x": 1, "y": 1, "z": 1},
        ("10*(y - x)", "p*x - y - x*z", "x*y - 8*z/3"),
        (0.5, 30),
        ((0.5, 0, 0, 0),),
        signed=True,
        longest_period=10,
    ),
    Case(
        "Rössler",
        {"x": 1, "y": 1, "z": 0.1},
        ("-y - z", "x + p*y", "2 + z*(x - 4)"),
        (0.05, 0.382),
        ((0.1, 2 - sqrt(3.8), 10 * sqrt(3.8) - 20, 20 - 10 * sqrt(3.8)),),
        signed=True,
    ),
    Case(
        "FitzHugh-Nagumo",
        {"v": -1, "w": -0.5},
        ("v - v^3/3 - w + p", "0.08*(v + 0.7 - 0.8*w)"),
        (0, 2),
        ((0.875, 0, 0.875),),
        signed=True,
    ),
    Case(
        "Hindmarsh-Rose, the fast part",
        {"x": -1, "y": -5},
        ("y - x^3 + 3*x^2 + p", "1 - 5*x^2 - y"),
        (-2, 13),
        ((2, 1, -4),),
        signed=True,
        longest_period=200,
    ),
    Case(
        "Hastings-Powell",
        {"x": 0.8, "y": 0.2, "z": 8},
        (
            "x*(1 - x) - 5*x*y/(1 + p*x)",
            "5*x*y/(1 + p*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
            "0.1*y*z/(1 + 2*y) - 0.01*z",
        ),
        (1.5, 2.35),
        ((2, 0, 0, 0), (2, 1, 0, 0), (2, 2 / 21, 95 / 441, 0), (2, 0.75, 0.125, 13.75)),
    ),
    Case(
        "A predator on prey with an Allee effect",
        {"x": 0.8, "y": 0.1},
        ("x*(x - 0.2)*(1 - x) - x*y", "y*(x - p)"),
        (0.1, 1.2),
        ((0.7, 0, 0), (0.7, 0.2, 0), (0.7, 1, 0)),
        longest_period=150,
    ),
    Case(
        "Group defence",
        {"x": 1, "y": 1},
        ("x*(1 - x/p) - x*y/(1 + x^2)", "y*(x/(1 + x^2) - 0.4)"),
        (0.2, 6),
        ((1, 0, 0), (1, 1, 0)),
        longest_period=300,
    ),
    Case(
        "Goodwin",
        {"x": 0.5, "y": 0.2, "z": 0.1},
        ("1/(1 + z^12) - p*x", "x - p*y", "y - p*z"),
        (0.1, 1.2),
        ((0.5 ** (1 / 3), 0.5 ** (2 / 3), 0.5 ** (1 / 3), 1),),
    ),
    Case("Sel'kov", {"x": 1, "y": 1}, ("-x + 0.08*y + x^2*y", "p - 0.08*y - x^2*y"), (0.1, 1.2), ((1, 1, 1 / 1.08),)),
    Case(
        "Wilson-Cowan",
        {"e": 0.1, "i": 0.1},
        ("-e + 1/(1 + exp(-(10*e - 10*i + p)))", "-i + 1/(1 + exp(-(10*e + 2*i - 9)))"),
        (-6, 6),
        ((log(4) - 3, 0.8, 0.5),),
        longest_period=300,
    ),
    Case(
        "Two coupled Brusselators",
        {"x": 2.1, "y": 2, "u": 1.8, "v": 2.2},
        (
            "2 - (p + 1)*x + x^2*y + 0.1*(u - x)",
            "p*x - x^2*y + 1.0*(v - y)",
            "2 - (p + 1)*u + u^2*v + 0.1*(x - u)",
            "p*u - u^2*v + 1.0*(y - v)",
        ),
        (2, 7),
        ((2, 2, 1, 2, 1),),
    ),
    Case(
        "A second predator invades a cycle",
        {"x": 1, "y": 0.5, "z": 0.1},
        ("x*(1 - x/p) - x*y/(1 + x) - 0.2*x*z", "y*(x/(1 + x) - 0.5)", "z*(0.2*x - 0.3)"),
        (0.5, 6),
        ((0.5, 0, 0, 0), (0.5, 0.5, 0, 0)),
    ),
    Case(
        "Gray-Scott",
        {"u": 0.5, "v": 0.25},
        ("-u*v^2 + 0.04*(1 - u)", "u*v^2 - (0.04 + p)*v"),
        (0.04, 0.07),
        ((0.05, 1, 0), (0.04, 0.8, 0.1)),
        longest_period=3000,
    ),
)
