"""What kind of system a model is. Each step of an analysis says which kinds it serves."""

from enum import Flag, auto


class Dynamic(Flag):
    """What, besides the present state, decides what comes next. A system may have several."""

    AUTONOMOUS = 0
    EVENTS = auto()
    FORCED = auto()
    DELAYED = auto()
    DISCRETE = auto()

    @property
    def reason(self) -> str:
        """Of the first that it has."""
        return f"the model {_WORDS[next(iter(self))]}"


_WORDS = {Dynamic.EVENTS: "has events", Dynamic.FORCED: "depends on time", Dynamic.DELAYED: "has a delay"}
_WORDS[Dynamic.DISCRETE] = "is in discrete time"
