"""Regenerates docs/gallery.md and docs/images/. Run as `python docs/make_gallery.py`.

To add a family, add an entry to FAMILIES. To add a spec to one, add its name to that entry's `specs`.
"""

import io
import shlex
import sys
import tempfile
import textwrap
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from dslpop import resources
from dslpop.cli import commands

DOCS = Path(__file__).parent
WIDTH, COLOURS, MOST_BYTES = 800, (160, 64, 32), 40_000


class Family(NamedTuple):
    title: str
    command: str  # its second word, the spec, names the picture
    sentence: str
    specs: str  # the others of the family


FAMILIES = [
    Family(
        "Growth of one population",
        "plot verhulst --kind field",
        "From any positive start, logistic growth ends at the carrying capacity.",
        "malthus exponential_decay birth_death_logistic",
    ),
    Family(
        "The error of a fixed step",
        "plot mountain_lion --kind error --steps 0.5,0.1,0.01",
        "The error of Euler's method falls in proportion to its step.",
        "",
    ),
    Family(
        "A constant harvest",
        "plot constant_harvest --kind phase --scenarios all --overlay",
        "As the harvest rises, the two equilibria meet and vanish, and then every stock collapses.",
        "",
    ),
    Family(
        "A saturating harvest",
        "bifurcate deer_harvest --vary p",
        "Between the two folds, a large herd and a small one are both stable.",
        "",
    ),
    Family(
        "Lotka-Volterra predation",
        "plot lotka_volterra",
        "Every start with both species lies on a closed orbit about the neutral equilibrium.",
        "lotka_volterra_conversion lion_deer",
    ),
    Family(
        "Predation with crowding",
        "plot logistic_prey",
        "Crowding among the prey damps the oscillation.",
        "logistic_prey_conversion lion_deer_logistic self_limited_predator",
    ),
    Family(
        "The paradox of enrichment",
        "plot rosenzweig",
        "With a saturating predator and a rich environment, coexistence is unstable and runs end on a cycle.",
        "",
    ),
    Family(
        "Competition",
        "plot competition --kind basins",
        "The side of the separatrix on which the two start decides which excludes the other.",
        "kolmogorov_linear",
    ),
    Family(
        "Thresholds",
        "plot extinction_or_explosion --kind basins",
        "Inside the separatrix both species die out; outside it they blow up.",
        "minimum_viable_prey",
    ),
    Family(
        "A travelling wave",
        "plot invasion_wave --kind space",
        "From one patch, the species spreads both ways at a steady speed.",
        "",
    ),
    Family(
        "Bad luck",
        "ensemble small_population --seed 1",
        "The equations settle at the carrying capacity, but nearly half of the runs die out by t = 100.",
        "outbreak",
    ),
    Family(
        "Predators with a memory",
        "plot may_delay",
        "A predator that responds to the prey of the past keeps both oscillating.",
        "may may_peaked_delay",
    ),
    Family(
        "A refuge for the prey",
        "plot refuge_aggregated",
        "Prey that flee from crowds of predators coexist with them in either of two stable states.",
        "refuge_constant refuge_linear refuge_quadratic",
    ),
    Family(
        "A fixed delay",
        "plot delayed_logistic",
        "A population that feels crowding too late overshoots for ever.",
        "",
    ),
    Family(
        "Seasons and harvests",
        "plot pulsed_harvest --scenario overfished",
        "Heavy yearly harvests take the stock down until the fishery closes.",
        "seasonal_epidemic",
    ),
    Family(
        "The road to chaos",
        "bifurcate logistic_map --vary r=2.5..4",
        "Cycles double until there is chaos, in whose windows the exponent falls below zero again.",
        "",
    ),
    Family(
        "Overshooting",
        "plot ricker --scenario two_years",
        "A large stock leaves few recruits, so that strong and weak years take turns.",
        "",
    ),
    Family(
        "Recruits that level off",
        "plot beverton_holt",
        "The stock climbs to its equilibrium, and never passes it.",
        "",
    ),
    Family(
        "Hosts and parasitoids",
        "plot nicholson_bailey",
        "If parasitoids search at random, each swing is larger than the last.",
        "",
    ),
    Family(
        "Parasitoids that aggregate",
        "plot nicholson_bailey_aggregated --kind phase",
        "Clumped attacks leave some hosts safe, and the swings die away.",
        "",
    ),
    Family(
        "Stages",
        "plot stage_matrix --log",
        "After a few steps, all stages grow at the same rate.",
        "",
    ),
    Family(
        "Epidemics",
        "plot seir --kind series",
        "After the first outbreak, births bring smaller ones, until the infection is endemic.",
        "ross_macdonald",
    ),
    Family(
        "Boxes and arrows",
        "plot food_chain --kind flows",
        "Each flow of a spec is an arrow.",
        "",
    ),
    Family(
        "Resources and food chains",
        "bifurcate chemostat --vary D",
        "Microbes persist in a chemostat until they are drained faster than they can grow.",
        "",
    ),
    Family(
        "Many species and patches",
        "plot community --kind series",
        "Five competitors share a niche axis, and those at its ends have fewer neighbours.",
        "patch_ring",
    ),
]


def picture(command: str) -> bytes:
    """What the command draws, made small for the repository."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "picture.png")
        if commands.main([*shlex.split(command), "-o", str(path)], "dslpop", standalone_mode=False):
            sys.exit(f"`dslpop {command}` failed")
        with Image.open(path) as drawn:
            image = drawn.convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    for colours in COLOURS:
        stream = io.BytesIO()
        image.quantize(colours, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(stream, "png", optimize=True)
        if stream.tell() < MOST_BYTES:
            return stream.getvalue()
    sys.exit(f"the picture of `dslpop {command}` has {stream.tell():,} bytes, and the limit is {MOST_BYTES:,}")


def main() -> None:
    (DOCS / "images").mkdir(exist_ok=True)
    parts = [
        "# Gallery",
        "A picture for each family of shipped models. `dslpop examples NAME` prints a spec, and\n"
        "[Pictures](pictures.md) explains the options. `python docs/make_gallery.py` writes this page and its images.",
    ]
    left_out = set(resources.shipped_specs())
    for family in FAMILIES:
        name = family.command.split()[1]
        specs = [name, *family.specs.split()]
        left_out -= set(specs)
        (DOCS / "images" / f"{name}.png").write_bytes(picture(family.command))
        listed = ", ".join(f"`{spec}`" for spec in specs)
        parts += [
            f"## {family.title}",
            textwrap.fill(f"{family.sentence} Spec{'s' * (len(specs) > 1)}: {listed}.", 120),
            f"![{family.title}](images/{name}.png)",
            f"```console skip\n$ dslpop {family.command} -o {name}.png\n```",
        ]
    (DOCS / "gallery.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    if left_out:
        print(f"In no family: {', '.join(sorted(left_out))}", file=sys.stderr)


if __name__ == "__main__":
    main()
