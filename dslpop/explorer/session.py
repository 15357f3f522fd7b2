"""One open page: what it asks for, and what it is told. Its methods run on one thread."""

import pickle
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from dslpop import resources
from dslpop.exchange.formats import dumps
from dslpop.explorer import controls
from dslpop.explorer.frame import frame
from dslpop.explorer.source import Source
from dslpop.explorer.wish import Wish
from dslpop.explorer.worker import Job, Worker, problem
from dslpop.language.diagnostics import Diagnostic, bad_request
from dslpop.model.model import Model

_DOWNLOADS = ("spec", "table", "report", "picture")


class Session:
    def __init__(self, tell: Callable[[dict[str, Any]], None], own: Source | None, values: Mapping[str, float]) -> None:
        self._tell, self._own, self._first_values = tell, own, dict(values)
        self._workers: dict[str, Worker] = {}
        self._source: Source | None = None
        self._tickets, self._asked = count(1), dict[str, tuple[Any, int]]()
        self._shape: Any = None
        self._shaped: Any = None
        self._stamp: Any = None
        self._shown: tuple[Model, Job] | None = None

    def begin(self) -> None:
        gallery = [(name, resources.title_of(path)) for name, path in resources.shipped_specs().items()]
        self._tell({"kind": "gallery", "specs": gallery, "own": self._own and self._own.name})
        self._worker("analysis")  # it starts while the page does
        if self._own:
            self.receive({"do": "open", "name": None})

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()

    def receive(self, message: dict[str, Any]) -> None:
        action = str(message.get("do"))
        try:
            if action == "open":
                self._open(message["name"])
            elif self._source:
                self._act(self._source, action, message)
        except Exception as error:  # the page says so, and goes on
            self._tell({"kind": "failure", "job": action, "text": problem(error)})

    def _act(self, source: Source, action: str, message: dict[str, Any]) -> None:
        if action == "wish":
            self._show(Wish.of(message))
        elif action == "edit":
            self._take(source.typed(str(message["text"])), is_typed=True)
        elif action == "save":
            self._take(source.saved(), is_typed=True)
            self._tell({"kind": "note", "text": f"{source.name} is saved."})
        elif action == "reload" and source.path:
            self._take(source.reloaded())
        elif action == "look" and source.stamp != self._stamp:
            if not source.is_edited:
                self._take(source.reloaded())
            else:
                self._take(source, is_typed=True)
        elif action in ("values", *_DOWNLOADS):
            if not self._shown or (source.errors and action == "values"):
                raise bad_request("the spec or its values have an error; mend that first")
            if action == "values":
                self._take(source.typed(dumps(self._shown[0])))
            else:
                self._worker("downloads").give(self._shown[1]._replace(name=action))

    def _worker(self, name: str) -> Worker:
        if name not in self._workers:
            self._workers[name] = Worker(self._tell)
        return self._workers[name]

    # The spec

    def _open(self, name: str | None) -> None:
        source = self._own if name is None else Source.of_file(resources.shipped_specs()[name])
        if source:
            self._source = None
            self._tell({"kind": "opened", "values": self._first_values if name is None else {}})
            self._take(source.reloaded() if source.has_changed else source)

    def _take(self, source: Source, is_typed: bool = False) -> None:
        """The page has the text that it typed, and may have typed more since."""
        before, self._source, self._stamp = self._source, source, source.stamp
        if before is None or source.model is not before.model:
            (self._base, self._lacking), self._shape = controls.with_all_values(source.model), None
            self._reshape("", {})
        notes = source.errors or source.model.warnings
        self._tell(
            {
                "kind": "spec",
                "name": source.name,
                "text": source.text,
                "isTyped": is_typed,
                "diagnostics": [_placed(one, source.text) for one in notes],
                "hasErrors": bool(source.errors),
                "canSave": source.can_save,
                "isEdited": source.is_edited,
                "conflict": source.is_edited and source.has_changed,
            }
        )

    def _reshape(self, scenario: str, sizes: dict[str, float]) -> None:
        """A scenario or a size can change which values there are."""
        if (scenario, sizes) != self._shape:
            model = self._base.with_scenario(scenario) if scenario in self._base.scenarios else self._base
            model = model.with_values(sizes) if sizes else model
            if self._shape is None or model.system is not self._shaped.system:
                is_new = self._shape is None
                self._tell({"kind": "model", "isNew": is_new, "lacking": self._lacking, **controls.described(model)})
                self._told = dict[str, float]()
            self._shape, self._shaped, self._packed = (scenario, sizes), model, pickle.dumps(model)

    # The pictures

    def _show(self, wish: Wish) -> None:
        self._shown, structural = None, self._base.system.structural
        self._reshape(wish.scenario, {name: x for name, x in wish.values.items() if name in structural})
        known = self._shaped.system.quantities
        values = tuple(sorted((name, x) for name, x in wish.values.items() if name in known and name not in structural))
        model = self._shaped.with_values(dict(values))
        job = Job("", 0, self._packed, values, pickle.dumps(wish))
        others = tuple(pair for pair in values if pair[0] != wish.vary)
        needs = {
            "analysis": (values, wish.names(model), wish.end),
            "diagram": (others, wish.vary, wish.over, wish.shown) if wish.vary in model.parameters else None,
            "chance": None if wish.seed is None else (values, wish.seed, wish.end, wish.only),
        }
        tickets = {name: self._ask(job._replace(name=name), need) for name, need in needs.items()}
        drawn, present = frame(model, wish), controls.present(model)
        changed = {name: x for name, x in present.items() if self._told.get(name) != x or name in wish.values}
        self._told, self._shown = present, (model, job)
        self._tell({"kind": "frame", "values": changed, "tickets": tickets, **drawn})

    def _ask(self, job: Job, need: Any) -> int | None:
        """A job is given only if what it needs has changed."""
        if need is None:
            if self._asked.pop(job.name, None):
                self._worker(job.name).drop()
            return None
        if job.name not in self._asked or self._asked[job.name][0] != (job.packed, need):
            self._asked[job.name] = (job.packed, need), next(self._tickets)
            self._worker(job.name).give(job._replace(ticket=self._asked[job.name][1]))
        return self._asked[job.name][1]


def _placed(one: Diagnostic, text: str) -> dict[str, Any]:
    is_here = bool(text) and one.span.source.text.rstrip("\n") == text.rstrip("\n")
    place = [one.span.start, max(one.span.end, one.span.start + 1)] if is_here else None
    return {"text": str(one), "severity": one.severity, "place": place}
