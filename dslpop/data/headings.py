"""What a column's heading says that it holds."""

import re
from enum import IntEnum

from dslpop.language.tokens import normal_name


def listed(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNIT = re.compile(r"\s*(\(.*\)|\s\[.*\])$")
# The parts of a date, in English and in the languages that field sheets most often come in.
_PARTS = {
    "year": "year years yyyy yr yrs jahr année annee año ano anno jaar år rok winter season",
    "month": "month months mon monat mois mes mês mese maand",
    "quarter": "quarter qtr quartal",
    "week": "week weeks wk epiweek woche semaine semana",
    "day": "day days jour día dia giorno dag",
    "day of year": "doy yday jday julian",
    "date": "date dates datum fecha datetime timestamp eventdate",
    "hour": "hour hours hr hrs",
    "time": "time times zeit temps tiempo tempo tijd minute minutes second seconds generation generations",
}
_PART = {word: part for part, known in _PARTS.items() for word in known.split()}
TIME_WORDS = frozenset(["t", *_PART])
_BESIDE_TIME = listed(
    "s sec min mins h d y in of the no nr num number point survey census sampling sample sampled observation obs "
    "count elapsed calendar decimal study collection collected event experiment exp culture incubation epi iso "
    "onset report reporting start starting ending end breeding field visit utc local"
)
_WORK = listed("effort trap traps nights searched spent duration")
_BACKWARDS = listed("ago bp before bc bce kya mya")
_SHORT_PARTS = {"mo": "month", "mm": "month", "mth": "month", "dd": "day", "dy": "day", "tag": "day"}
_FROM = listed("since after post from")
# With one of these, a time is an amount of work or of weather.
_EFFORT = listed(
    "established founded nights "
    "search searched searching spent effort duration trap traps trapping soak handling person observer length per "
    "degree surveyed fished fishing hunting sea total rainy rain snow frost sun sunshine birth born class entered "
    "modified"
)
_IDS = listed(
    "id ids no nr num row rows rowname rownames index idx record obs observation unnamed fid objectid sample rep "
    "replicate plot site station transect quadrat ring code key"
)
_SPREADS = listed(
    "se sem sd std stdev stderr dev deviation err error errors var variance cv ci lcl ucl lci uci lower upper min "
    "max uncertainty"
)
_SIZES = listed("plots sites quadrats n samples size replicates reps effort")
_SCALES = listed("log ln log10 log2 sqrt logit change anomaly cumulative")
_AMOUNTS = listed(
    "count counts value values abundance density number numbers population biomass estimate mean average avg "
    "median total individuals cases catch cpue"
)
_GROUPS = listed(
    "site plot treatment experiment run trial location population pond lake tank flask culture group region area "
    "species sex stage island country strain"
)


class Timely(IntEnum):
    NEVER = 0  # an identifier, a spread or an effort
    UNKNOWN = 1
    MAYBE = 2  # `T` and `t_max` may be temperatures
    SURELY = 3


def folded(name: str) -> str:
    return " ".join(normal_name(name).casefold().split())


def words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)))


def unit(heading: str) -> str:
    """What stands in brackets at its end."""
    return found[1].strip(" ()[]") if (found := _UNIT.search(heading)) else ""


def stem(heading: str) -> str:
    """Folded, and without a unit. `N (SE)` and `N (log)` are something else than N, and keep theirs."""
    inside = set(words(unit(heading)))
    is_other = inside & (_SPREADS - {"min"} | _SCALES) or (inside and inside <= {*_SIZES, "sample"})
    return folded(heading if is_other else _UNIT.sub("", heading))


def timely(heading: str) -> Timely:
    own = words(_UNIT.sub("", heading))
    own = own[: next((k for k, word in enumerate(own) if word in _FROM), None)]
    others = set(own) - TIME_WORDS
    if others == set(own):
        return Timely.NEVER if not heading or heading == "#" or others & (_IDS | _SPREADS | _WORK) else Timely.UNKNOWN
    if others & _EFFORT:
        return Timely.NEVER
    is_capital = set(own) & TIME_WORDS == {"t"} and (not heading.startswith("t") or "°" in heading)
    return Timely.SURELY if others <= _BESIDE_TIME and not is_capital else Timely.MAYBE


def part_of_date(heading: str) -> str | None:
    """A key of `_PARTS`. What counts from some moment, as `days since release` does, is a plain time."""
    own = words(_UNIT.sub("", heading))
    parts = [_PART[word] for word in own if word in _PART] or [_SHORT_PARTS.get(" ".join(own), "")]
    if "day of year" in parts or parts == ["day", "year"]:
        return "day of year"
    return "time" if _FROM & set(own) else "date" if "date" in parts else parts[0] or None


def is_spread(heading: str) -> bool:
    return not _SPREADS.isdisjoint(words(heading)) or "±" in heading


def is_amount(heading: str, of: str = "") -> bool:
    """Whether it is headed as a count or a mean, and of nothing else than `of`."""
    own = set(words(_UNIT.sub("", heading)))
    return bool(own & _AMOUNTS) and own <= {*_AMOUNTS, *words(of), "of"} and not is_spread(heading)


def is_group(heading: str) -> bool:
    return not _GROUPS.isdisjoint(words(heading))


def is_length(heading: str) -> bool:
    """`days` counts days, of the study or of the effort, where `day` may be one of the month."""
    return not {"years", "yrs", "months", "weeks", "days", "hours", "hrs"}.isdisjoint(words(_UNIT.sub("", heading)))


def runs_backwards(heading: str) -> bool:
    return not _BACKWARDS.isdisjoint(words(heading))


def is_kind(heading: str) -> bool:
    """Whether its labels are names of what was counted."""
    return not {"species", "taxon", "name", "variable", "class", "compartment", "state"}.isdisjoint(words(heading))
