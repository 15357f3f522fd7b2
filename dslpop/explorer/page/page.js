// The page's wishes, and the server's answers. One wish is on its way at a time, so a drag never builds a queue.
"use strict";

const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));
const newWish = () => ({ scenario: "", values: {}, axes: [], starts: [], end: null, vary: "", shown: "", seed: null, only: "" });
const PHASES = { plane: "Phase plane", line: "Phase line", cobweb: "Cobweb" };

let wish = newWish(), model = null, spec = null;
let isAsking = false, isBehind = false, hasView = false, failure = "", chanceReach = null;
// By job: the ticket that the present values need, and the one that is shown.
let needed = {}, shown = {};

const sliders = new Sliders((name, value) => change(() => setValue(name, value)));
const editor = new Editor(send);
const phase = new Picture("phase", ["kept", "frame", "landmarks"], { onClick: startAt, onView: () => hasView && ask() });
const series = new Picture("series", ["kept", "chance", "frame"], {
  onClick: (t, y) => model.declared.length === 1 && addStart({ [model.declared[0]]: y }),
});
const diagram = new Picture("diagram", ["diagram", "present"], {
  onClick: (x) => change(() => setValue(wish.vary, tidy(x, 4))),
  onView: () => markPresent(),
});

// Asking

function ask() {
  isBehind = isAsking;
  if (isAsking || !model) return;
  const varied = sliders.controls.get(wish.vary);
  isAsking = true;
  send({ do: "wish", ...wish, view: hasView ? phase.view : [], over: varied ? [varied.low, varied.high] : null });
}

function change(make) {
  make();
  ask();
}

// As a property of its own, whatever the name: a parameter may be called __proto__.
function setValue(name, value) {
  wish.values = { ...wish.values, [name]: value };
  needed = { ...needed, analysis: null, chance: null, diagram: name === wish.vary ? needed.diagram : null };
  markStale();
}

function addStart(start) {
  const isSpecies = (name) => sliders.controls.get(name)?.kind === "species";
  const pairs = Object.entries(start).map(([name, x]) => [name, tidy(isSpecies(name) ? Math.max(x, 0) : x, 6)]);
  change(() => (wish.starts = [...wish.starts.slice(-23), Object.fromEntries(pairs)]));
}

function startAt(x, y) {
  addStart(Object.fromEntries(wish.axes.map((name, k) => [name, k ? y : x])));
}

function forgetViews() {
  hasView = false;
  for (const picture of [phase, series, diagram]) picture.forget();
  for (const picture of [phase, series]) picture.draw("kept", []);
  forgetChance();
}

function forgetChance() {
  chanceReach = null;
  series.draw("chance", []);
  byId("chance-notes").replaceChildren();
}

// The runs as they are now, to compare with what other values give.
function keep(picture, isRun) {
  const pale = ({ x, y, stroke, mark }) => ({ x, y, label: "kept", mark: stroke ? null : mark,
    stroke: stroke && { ...stroke, colour: `${stroke.colour.slice(0, 7)}70`, width: 1.2 } });
  picture.draw("kept", [...picture.layers.kept.scene.slice(-100), ...picture.layers.frame.scene.filter(isRun).map(pale)]);
}

byId("reset").onclick = () => change(() => {
  Object.assign(wish, { scenario: "", values: {}, starts: [], end: null });
  byId("scenario").value = "";
  for (const control of sliders.controls.values()) sliders.show(control.name, control.value, false);
  forgetViews();
});
byId("scenario").onchange = ({ target }) => change(() => Object.assign(wish, { scenario: target.value, values: {} }));
byId("keep").onclick = () => {
  keep(phase, (line) => line.label === "trajectory");
  keep(series, () => true);
};
byId("clear").onclick = () => change(() => {
  wish.starts = [];
  for (const picture of [phase, series]) picture.draw("kept", []);
});
byId("only").onchange = ({ target }) => change(() => {
  wish.only = target.value;
  series.forget();
  series.draw("kept", []);
  forgetChance();
});
byId("end").onchange = ({ target }) => change(() => {
  wish.end = Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : null;
  series.forget();
});
byId("across").onchange = byId("up").onchange = () => change(() => {
  const chosen = [byId("across").value, byId("up").value];
  wish.axes = chosen[0] === chosen[1] ? [...wish.axes].reverse() : chosen;
  phase.draw("kept", []);
  hasView = false;
  phase.forget();
  phase.draw("landmarks", []);
});
byId("vary").onchange = byId("shown").onchange = () => change(() => {
  Object.assign(wish, { vary: byId("vary").value, shown: byId("shown").value });
  diagram.forget();
  diagram.draw("diagram", []);
  byId("diagram-notes").replaceChildren();
  byId("diagram-box").hidden = !wish.vary;
  byId("diagram").scrollIntoView({ block: "nearest" });
});
byId("chance").onchange = byId("again").onclick = () => change(() => {
  wish.seed = byId("chance").checked ? (wish.seed ?? 0) + 1 : null;
});
for (const button of document.querySelectorAll("[data-download]")) {
  button.onclick = () => {
    if (button.ariaDisabled === "true") return;
    if (button.dataset.download === "spec" && spec.hasErrors) {
      offer("pop", editor.text.value);
      return say("The spec has an error, so this is its text as typed, without the sliders' values.");
    }
    setDownloading(true);
    send({ do: button.dataset.download });
  };
}
for (const name of ["gallery", "editor"]) byId(`show-${name}`).onclick = () => unfold(name, byId(name).hidden);

// Showing

function unfold(name, isOpen) {
  byId(name).hidden = !isOpen;
  byId(`show-${name}`).ariaExpanded = isOpen;
}

function setDownloading(isBusy) {
  for (const button of document.querySelectorAll("[data-download]")) button.ariaDisabled = isBusy;
  say(isBusy ? "Making the file…" : "", Infinity);
}

function offer(ending, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href, download: `${spec.name.replace(/\.[^.]*$/, "")}.${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

let noteTimer;
function say(text, seconds = 8) {
  setText(byId("note"), text);
  clearTimeout(noteTimer);
  if (seconds < Infinity) noteTimer = setTimeout(() => say("", Infinity), 1000 * seconds);
}

const isStale = (job, part = job) => Boolean(failure) || !needed[job] || shown[part] !== needed[job];

function markStale() {
  for (const id of ["verdict", "analysis"]) byId(id).classList.toggle("stale", isStale("analysis"));
  byId("verdict").ariaBusy = isStale("analysis");
  phase.setStale("landmarks", isStale("analysis", "landmarks"));
  series.setStale("chance", isStale("chance"));
  byId("chance-notes").classList.toggle("stale", isStale("chance"));
  byId("diagram-box").classList.toggle("stale", isStale("diagram"));
  byId("panels").classList.toggle("stale", Boolean(failure));
  const old = spec?.hasErrors ? "The spec cannot be read. What is shown is the last model that could." : "";
  setText(byId("problem"), [old, failure].filter(Boolean).join("\n"));
}

function markPresent() {
  const value = sliders.controls.get(wish.vary)?.present;
  const stroke = { colour: "#009E73", width: 2.5, dashes: [] };
  diagram.draw("present", value === undefined ? [] : [{ x: [value, value], y: diagram.view[1], stroke, label: "the present value" }]);
}

const labelOf = (name) => model.labels[model.states.indexOf(name)] ?? name;

function followSeries(reach) {
  const [low, high] = chanceReach ?? reach[1];
  series.reach = reach;
  series.follow([reach[0], [Math.min(low, reach[1][0]), Math.max(1.1 * high, reach[1][1])]], [true, false]);
}

const answers = {
  gallery({ specs, own }) {
    const card = (name, title, words) => element("button", { onclick: () => {
      if (!editor.isUnsaved || confirm("Drop the changes to the spec?")) send({ do: "open", name });
    } }, element("b", {}, title), element("span", { className: "aside" }, words));
    const first = own ? [card(null, own, "the spec that this page opened with")] : [];
    byId("gallery").replaceChildren(...first, ...specs.map(([name, title]) => card(name, title || name, name)));
    unfold("gallery", !own);
  },

  opened({ values }) {
    wish = { ...newWish(), values };
    model = null;
    editor.text.value = editor.known = "";
    forgetViews();
    phase.draw("landmarks", []);
    diagram.draw("diagram", []);
    setText(byId("verdict"), "Analysing…");
    byId("analysis").replaceChildren();
    unfold("gallery", false);
  },

  model(given) {
    // A value that was just changed in the text is meant, whatever its slider or the scenario said.
    if (given.isNew && model) {
      const now = new Map(given.controls.map(({ name, value }) => [name, value]));
      const isKept = ([name]) => now.has(name) && now.get(name) === model.written.get(name);
      wish.values = Object.fromEntries(Object.entries(wish.values).filter(isKept));
      if ([...now].some(([name, value]) => model.written.has(name) && model.written.get(name) !== value)) wish.scenario = "";
      if (String(given.states) !== String(model.states)) forgetViews();
    }
    const written = given.isNew ? new Map(given.controls.map(({ name, value }) => [name, value])) : model.written;
    // A size keeps its range while its slider moves.
    const controls = given.controls.map((c) => (!given.isNew && c.isWhole && sliders.controls.get(c.name)) || c);
    model = { ...given, written };
    document.body.classList.add("has-model");
    document.title = `${model.title} - dslpop`;
    setText(byId("title"), model.title);
    sliders.setControls(controls);
    const pairs = (names) => names.map((name) => [name, name]);
    const parameters = controls.filter((c) => c.kind === "param" && !c.isWhole).map((c) => c.name).slice(0, 200);
    setOptions(byId("scenario"), [["", "as written"], ...pairs(model.scenarios)], wish.scenario);
    setOptions(byId("vary"), [["", "choose…"], ...pairs(parameters)], wish.vary);
    setOptions(byId("shown"), pairs(model.declared), wish.shown);
    setOptions(byId("only"), [["", "all"], ...pairs(model.declared)], wish.only);
    wish.only = byId("only").value;
    byId("only").hidden = model.declared.length < 2;
    for (const id of ["across", "up"]) setOptions(byId(id), pairs(model.states), "");
    Object.assign(wish, { scenario: byId("scenario").value, vary: byId("vary").value, shown: byId("shown").value });
    byId("scenario-box").hidden = !model.scenarios.length;
    byId("phase-box").hidden = !model.phase;
    byId("axes").hidden = model.phase !== "plane";
    setText(byId("phase-title"), PHASES[model.phase] ?? "");
    if (model.whyNoChance) wish.seed = null;
    Object.assign(byId("chance"), { disabled: Boolean(model.whyNoChance), checked: wish.seed !== null });
    byId("chance-box").title = model.whyNoChance;
    if (given.isNew && model.lacking.length) say(`These had no value, and were given one: ${model.lacking.slice(0, 20).join(", ")}.`);
    if (given.isNew) {
      needed = {};
      ask();
    }
  },

  spec(given) {
    if (given.conflict && !spec?.conflict) unfold("editor", true);
    if (given.hasErrors && !given.isTyped) unfold("editor", true);
    editor.show((spec = given));
  },

  frame(frame) {
    const isCurrent = !isBehind;
    failure = "";
    phase.draw("frame", frame.phase);
    series.draw("frame", frame.series);
    followSeries(frame.reach);
    for (const [name, value] of Object.entries(frame.values)) {
      if (!Object.hasOwn(wish.values, name)) sliders.show(name, value, false);
      else if (sliders.controls.get(name)?.present !== wish.values[name]) sliders.show(name, wish.values[name], true);
    }
    if (isCurrent) {
      needed = frame.tickets;
      wish.axes = frame.axes;
      if (!hasView) phase.setView(frame.view);
      hasView = true;
      if (document.activeElement !== byId("end")) byId("end").value = short(frame.reach[0][1]);
      [byId("across").value, byId("up").value] = frame.axes;
    }
    const [across, up] = frame.axes.map(labelOf);
    const labels = { plane: [across, up], line: [across, "rate of change"], cobweb: [`${across} now`, `${across} next`] };
    if (model.phase) phase.label(PHASES[model.phase], ...labels[model.phase]);
    series.label("Time course", "time, t", model.declared.length > 1 && !wish.only ? "value" : labelOf(wish.only || model.declared[0]));
    setText(byId("run-notes"), frame.notes.join("; "));
    byId("again").hidden = wish.seed === null;
    if (wish.seed === null && byId("chance-notes").firstChild) forgetChance();
    byId("diagram-box").hidden = !wish.vary;
    if (wish.vary) diagram.label("Bifurcation diagram", wish.vary, labelOf(wish.shown));
    markPresent();
    answered();
  },

  verdict({ verdict, headings, rows, lines, sections, ticket }) {
    shown.analysis = ticket;
    setText(byId("verdict"), verdict);
    const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
    const table = rows.length ? [element("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)))] : [];
    const more = sections.flatMap(([heading, own]) => [element("h3", {}, heading), ...paragraphs(own)]);
    byId("analysis").replaceChildren(...table, ...paragraphs(lines), ...more);
  },

  landmarks({ scene, view, ticket }) {
    shown.landmarks = ticket;
    phase.draw("landmarks", scene);
    if (view && ticket === needed.analysis) phase.follow(view);
  },

  diagram({ scene, view, lines, ticket }) {
    shown.diagram = ticket;
    diagram.draw("diagram", scene);
    diagram.follow(view, [true, true]);
    byId("diagram-notes").replaceChildren(...paragraphs(lines));
  },

  chance({ scene, lines, reach, ticket }) {
    shown.chance = ticket;
    chanceReach = reach;
    series.draw("chance", scene);
    followSeries(series.reach);
    byId("chance-notes").replaceChildren(...paragraphs(lines));
  },

  download({ ending, content }) {
    offer(ending, Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0)));
    setDownloading(false);
  },

  note: ({ text }) => say(text),

  failure({ job, text, ticket }) {
    if (job === "wish") {
      failure = text;
      answered();
    } else if (job === "analysis" && shown.analysis !== ticket) {
      answers.verdict({ verdict: `There is no analysis. ${text}`, headings: [], rows: [], lines: [], sections: [], ticket });
      answers.landmarks({ scene: [], view: null, ticket });
    } else if (job === "diagram") {
      answers.diagram({ scene: [], view: diagram.view, lines: [text], ticket });
    } else if (job === "chance") {
      answers.chance({ scene: [], lines: [text], reach: series.reach[1], ticket });
    } else {
      editor.isWaiting &&= job !== "edit";
      setDownloading(false);
      say(text, 15);
    }
  },
};

function answered() {
  isAsking = false;
  if (isBehind) ask();
}

socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  // What a job says after it was dropped is of no use. While a wish is on its way, its tickets are not yet known.
  const isDropped = message.ticket && !isAsking && message.job in needed && message.ticket !== needed[message.job];
  if (!isDropped) answers[message.kind](message);
  markStale();
};

socket.onclose = ({ reason }) => {
  failure = reason || "The server has ended, so nothing here changes any more.";
  markStale();
  say(failure, Infinity);
};
