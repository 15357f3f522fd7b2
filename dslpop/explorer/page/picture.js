// One plot: layers of scenes from the library, a legend, and a view that the hand or the keys can move.
"use strict";

Bokeh.set_log_level("warn");

const GLYPHS = { circle: "●", circle_dot: "◉", square: "■", plus: "✚", triangle: "▲", inverted_triangle: "▼", star: "★", hex: "⬢" };
const STROKE = { line_color: "colour", line_width: "width", line_dash: "dashes" };
const MARK = { marker: "shape", angle: "angle", size: "size", fill_color: "fill", line_color: "edge", line_width: "edgeWidth" };
const fields = (names) => Object.fromEntries(Object.entries(names).map(([key, field]) => [key, { field }]));
const columns = (names) => Object.fromEntries(["x", "y", ...Object.values(names)].map((name) => [name, []]));

function unpacked(text) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
  return new Float64Array(bytes.buffer);
}

class Picture {
  constructor(id, layers, { onClick = () => {}, onView = () => {} } = {}) {
    this.box = element("div", { className: "plot", tabIndex: 0, role: "application" });
    this.legend = element("div", { className: "legend" });
    byId(id).append(this.box, this.legend);
    this.onView = onView;
    this.isMoved = false; // by the user, after which the view is left alone
    this.wanted = null;
    this.ranges = [0, 1].map(() => new Bokeh.Range1d({ start: 0, end: 1 }));
    const zoom = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true } });
    this.plot = Bokeh.Plotting.figure({
      x_range: this.ranges[0], y_range: this.ranges[1], sizing_mode: "stretch_both",
      tools: [new Bokeh.PanTool(), zoom], toolbar_location: null, lod_threshold: null,
    });
    this.plot.toolbar.active_scroll = zoom;
    const type = getComputedStyle(document.documentElement).fontSize;
    this.axes = [this.plot.below[0], this.plot.left[0]];
    for (const axis of this.axes) {
      axis.setv({ axis_label_text_font_style: "normal", axis_label_text_font_size: type, major_label_text_font_size: type,
        axis_label_text_color: "#1a1a1a", minor_tick_line_color: null });
    }
    for (const grid of this.plot.center) grid.visible = false;
    this.layers = Object.fromEntries(layers.map((name) => [name, this.newLayer()]));
    for (const range of this.ranges) range.change.connect(() => this.moved());
    this.plot.on_event("tap", ({ x, y }) => this.contains(x, y) && onClick(x, y));
    this.box.addEventListener("keydown", (event) => this.onKey(event));
    const buttons = [["−", "Zoom out", "-"], ["+", "Zoom in", "+"], ["Fit", "Fit the view", "0"]];
    this.tools = element("span", {}, ...buttons.map(([words, ariaLabel, key]) =>
      element("button", { ariaLabel, onclick: () => this.onKey({ key, preventDefault() {} }) }, words)));
    this.legend.append(this.tools);
    this.shown = Bokeh.Plotting.show(this.plot, this.box);
  }

  newLayer() {
    const [strokes, marks] = [STROKE, MARK].map((names) => new Bokeh.ColumnDataSource({ data: columns(names) }));
    const renderers = [
      this.plot.multi_line({ xs: { field: "x" }, ys: { field: "y" }, source: strokes, ...fields(STROKE) }),
      this.plot.scatter({ x: { field: "x" }, y: { field: "y" }, source: marks, ...fields(MARK) }),
    ];
    return { strokes, marks, renderers, scene: [], isStale: false };
  }

  draw(name, scene) {
    const layer = this.layers[name], strokes = columns(STROKE), marks = columns(MARK);
    if (!scene.length && !layer.scene.length) return;
    for (const line of scene) {
      const [x, y] = [line.x, line.y].map((values) => (typeof values === "string" ? unpacked(values) : values));
      if (line.stroke && x.length) {
        for (const [key, value] of Object.entries({ x, y, ...line.stroke })) strokes[key].push(value);
      }
      const stride = line.mark?.most ? Math.ceil(x.length / line.mark.most) : 1;
      for (let k = 0; line.mark && k < x.length; k += stride) {
        if (!Number.isFinite(x[k] + y[k])) continue;
        marks.x.push(x[k]);
        marks.y.push(y[k]);
        for (const key of Object.values(MARK)) marks[key].push(line.mark[key]);
      }
    }
    if (strokes.x.length || layer.strokes.data.x.length) layer.strokes.data = strokes;
    if (marks.x.length || layer.marks.data.x.length) layer.marks.data = marks;
    layer.scene = scene;
    this.explain();
  }

  setStale(name, isStale) {
    const layer = this.layers[name], alpha = isStale ? 0.25 : 1;
    if (layer.isStale === isStale) return;
    layer.isStale = isStale;
    layer.renderers[0].glyph.line_alpha = alpha;
    layer.renderers[1].glyph.setv({ line_alpha: alpha, fill_alpha: alpha });
  }

  explain() {
    const entries = new Map();
    for (const line of Object.values(this.layers).flatMap((layer) => layer.scene)) {
      if (line.label && !entries.has(line.label)) entries.set(line.label, line);
    }
    const key = JSON.stringify([...entries.keys()]);
    if (key === this.explained) return;
    this.explained = key;
    const items = [...entries].map(([label, line]) => element("span", {}, swatch(line), label));
    for (const old of [...this.legend.children].slice(1)) old.remove();
    this.legend.append(...items);
  }

  label(title, across, up) {
    const key = JSON.stringify([title, across, up]);
    if (key === this.labelled) return;
    this.labelled = key;
    this.box.ariaLabel = `${title}: ${up} against ${across}`;
    // As plain text, since Bokeh would read a string between dollar signs as mathematics.
    [across, up].forEach((text, k) => (this.axes[k].axis_label = new Bokeh.PlainText({ text })));
  }

  // The view

  get view() {
    return this.ranges.map((range) => [range.start, range.end]);
  }

  contains(...place) {
    return this.view.every(([low, high], k) => low <= place[k] && place[k] <= high);
  }

  setView(view) {
    this.isSetting = true;
    view.forEach(([start, end], k) => end > start && this.ranges[k].setv({ start, end }));
    this.isSetting = false;
    this.onView();
  }

  moved() {
    if (this.isSetting) return;
    this.isMoved = true;
    this.onView();
  }

  forget() {
    this.isMoved = false;
    this.wanted = null;
  }

  // An axis stays still while what is wanted fits it fairly, so that the eye can follow a change.
  follow(wanted, isExact = [false, false]) {
    const isFirst = !this.wanted, now = this.view;
    this.wanted = wanted;
    if (this.isMoved) return;
    const view = wanted.map(([low, high], k) => {
      const slack = 0.1 * (high - low), [start, end] = now[k];
      const fits = low + slack / 4 >= start && high - slack <= end && end - start < 3 * (high - low);
      return fits && !isFirst && !isExact[k] ? now[k] : [low, high];
    });
    if (String(view) !== String(now)) this.setView(view);
  }

  onKey(event) {
    const pan = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowDown: [0, -0.1], ArrowUp: [0, 0.1] }[event.key];
    const factor = { "+": 0.8, "=": 0.8, "-": 1.25 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(pan || factor || (event.key === "0" && this.wanted))) return;
    event.preventDefault();
    this.isMoved = event.key !== "0";
    this.setView(!this.isMoved ? this.wanted : this.view.map(([low, high], k) => {
      const middle = (low + high) / 2 + (pan ? pan[k] : 0) * (high - low), half = ((factor ?? 1) * (high - low)) / 2;
      return [middle - half, middle + half];
    }));
  }
}

function swatch({ stroke, mark }) {
  const parts = [];
  if (stroke) {
    parts.push(drawing("line", { x1: 0, x2: 34, y1: 9, y2: 9, stroke: stroke.colour, "stroke-width": stroke.width,
      "stroke-dasharray": stroke.dashes.join(" ") }));
  }
  if (mark) {
    parts.push(drawing("text", { x: 17, y: 9, "text-anchor": "middle", "dominant-baseline": "central", fill: mark.fill,
      stroke: mark.edge, "font-size": Math.max(8, mark.size), transform: `rotate(${-57.3 * mark.angle} 17 9)` },
      GLYPHS[mark.shape]));
  }
  return drawing("svg", { viewBox: stroke ? "0 0 34 18" : "8 0 18 18", height: "1.2em", "aria-hidden": true }, ...parts);
}
