// A slider and a number box for each parameter and initial value.
"use strict";

const MOST_SLIDERS = 60, LOG_STEPS = 300;

class Sliders {
  constructor(onChange) {
    this.onChange = onChange;
    this.controls = new Map();
    this.rows = new Map();
    byId("search").oninput = () => this.lay();
  }

  setControls(controls) {
    this.controls = new Map(controls.map((control) => [control.name, { ...control, present: control.value }]));
    byId("search-box").hidden = controls.length <= MOST_SLIDERS;
    this.lay();
  }

  lay() {
    const wanted = byId("search-box").hidden ? "" : byId("search").value.replaceAll(" ", "");
    const focused = document.activeElement?.ariaLabel, parts = [];
    this.rows.clear();
    for (const [heading, isParameter] of [["Parameters", true], ["Initial values", false]]) {
      const own = [...this.controls.values()].filter((c) => (c.kind === "param") === isParameter && c.name.includes(wanted));
      const most = this.controls.size <= MOST_SLIDERS ? MOST_SLIDERS : MOST_SLIDERS / 2;
      if (own.length) parts.push(element("h3", {}, heading), ...own.slice(0, most).map((control) => this.row(control)));
      if (own.length > most) parts.push(element("p", { className: "aside" }, `${own.length - most} more: find them above.`));
    }
    byId("sliders").replaceChildren(...parts);
    [...byId("sliders").querySelectorAll("input")].find((input) => input.ariaLabel === focused)?.focus();
  }

  row(control) {
    const { name, description } = control;
    const slider = element("input", { type: "range", ariaLabel: name });
    const box = element("input", { type: "number", step: control.isWhole ? 1 : "any", ariaLabel: `value of ${name}` });
    const words = element("span", { className: "aside" }, description);
    const label = element("label", { title: description }, element("b", {}, name), " ", words);
    const row = element("div", { className: "slider" }, label, box, slider);
    const set = (value) => {
      this.show(name, value, true);
      this.onChange(name, value);
    };
    slider.oninput = () => {
      const { low, high, step } = control, at = slider.valueAsNumber;
      const value = isLogarithmic(control) ? tidy(low * (high / low) ** (at / LOG_STEPS), 3) : tidy(Math.round(at / step) * step);
      set(Math.min(Math.max(value, low), high));
    };
    box.onchange = () => (Number.isFinite(box.valueAsNumber) ? set(box.valueAsNumber) : (box.value = short(control.present)));
    this.rows.set(name, { row, slider, box });
    this.show(name, control.present, control.isSet);
    return row;
  }

  // A value beyond the range widens it.
  show(name, value, isSet) {
    const control = this.controls.get(name);
    if (!control) return;
    Object.assign(control, { present: value, isSet, low: Math.min(control.low, value), high: Math.max(control.high, value) });
    const { row, slider, box } = this.rows.get(name) ?? {}, { low, high, step } = control;
    if (!row) return;
    row.classList.toggle("is-set", Boolean(isSet));
    if (isLogarithmic(control)) {
      Object.assign(slider, { min: 0, max: LOG_STEPS, step: 1, value: (LOG_STEPS * Math.log(value / low)) / Math.log(high / low) });
    } else {
      Object.assign(slider, { min: low, max: high, step, value });
    }
    slider.ariaValueText = box.value = short(value, isSet ? 10 : 4);
  }
}

const isLogarithmic = ({ low, high, isWhole }) => !isWhole && low > 0 && high >= 1000 * low;
