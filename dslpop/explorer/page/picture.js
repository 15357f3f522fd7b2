// One plot. Bokeh has its axes and the gestures that move its view. The library's scenes are painted on canvases above
// it, which takes a fifth of the time that Bokeh's glyphs need to follow a drag.
"use strict";

Bokeh.set_log_level("warn");

function unpacked(text) {
  if (Uint8Array.fromBase64) return new Float64Array(Uint8Array.fromBase64(text).buffer);
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
  return new Float64Array(bytes.buffer);
}

class Picture {
  constructor(id, layers, { onClick = () => {}, onView = () => {} } = {}) {
    this.box = element("div", { className: "plot", tabIndex: 0, role: "application" });
    this.legend = element("div", { className: "legend" });
    // Each has a canvas, so that a change in one leaves the others alone.
    this.layers = Object.fromEntries(layers.map((name) => [name, { scene: [], canvas: element("canvas") }]));
    byId(id).append(this.box, ...Object.values(this.layers).map((layer) => layer.canvas), this.legend);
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
      axis.formatter.doFormat = (ticks) => ticks.map((tick) => short(Math.abs(tick) < 1e-9 * Math.abs(ticks.at(-1) - ticks[0]) ? 0 : tick, 12));
    }
    for (const grid of this.plot.center) grid.visible = false;
    for (const range of this.ranges) range.change.connect(() => this.moved());
    this.plot.on_event("tap", ({ x, y }) => this.contains(x, y) && onClick(x, y));
    this.box.addEventListener("keydown", (event) => this.onKey(event));
    const buttons = [["−", "Zoom out", "-"], ["+", "Zoom in", "+"], ["Fit", "Fit the view", "0"]];
    this.tools = element("span", {}, ...buttons.map(([words, ariaLabel, key]) =>
      element("button", { ariaLabel, onclick: () => this.onKey({ key, preventDefault() {} }) }, words)));
    this.legend.append(this.tools);
    this.shown = Bokeh.Plotting.show(this.plot, this.box).then((painter) => {
      this.painter = painter;
      const paintAll = () => Object.values(this.layers).forEach((layer) => this.paint(layer));
      painter.repainted.connect(paintAll);
      paintAll();
    });
  }

  draw(name, scene) {
    const layer = this.layers[name], numbers = (values) => (typeof values === "string" ? unpacked(values) : values);
    if (!scene.length && !layer.scene.length) return;
    layer.scene = scene.map((line) => ({ ...line, x: numbers(line.x), y: numbers(line.y) }));
    this.explain();
    layer.painting ??= requestAnimationFrame(() => this.paint(layer));
  }

  setStale(name, isStale) {
    this.layers[name].canvas.classList.toggle("stale", isStale);
  }

  paint(layer) {
    const { canvas, scene } = layer;
    cancelAnimationFrame(layer.painting);
    layer.painting = null;
    if (!this.painter) return;
    const { left, top, width, height } = this.painter.frame.bbox, [[x0, x1], [y0, y1]] = this.view;
    const pen = penOf(canvas, width, height);
    Object.assign(canvas.style, { left: `${left}px`, top: `${top}px`, display: scene.length ? "" : "none" });
    for (const line of scene) paintLine(pen, line, (x, y) => [((x - x0) / (x1 - x0)) * width, ((y1 - y) / (y1 - y0)) * height]);
    canvas.dispatchEvent(new Event("painted"));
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

function swatch(line) {
  const canvas = element("canvas", { ariaHidden: true }), width = line.stroke ? 36 : 20;
  const own = penOf(canvas, width, 20), place = (x, y) => [x, y];
  paintLine(own, { x: [0, width], y: [10, 10], stroke: line.stroke }, place);
  paintLine(own, { x: [width / 2], y: [10], mark: line.mark && { ...line.mark, size: Math.max(4, line.mark.size) } }, place);
  return canvas;
}
