// Making parts of the page. A string always becomes text, never markup.
"use strict";

const byId = (id) => document.getElementById(id);

const tidy = (value, digits = 10) => Number(value.toPrecision(digits));

// A long number would be cut off in its box, and read as another.
function short(value, digits = 10) {
  const size = Math.abs(value), own = tidy(value, digits);
  return size && (size >= 1e6 || size < 1e-3) ? own.toExponential().replace("e+", "e") : String(own);
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const paragraphs = (lines) => lines.map((line) => element("p", {}, line));

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Each option is a value and its words.
function setOptions(select, options, chosen) {
  select.replaceChildren(...options.map(([value, words]) => element("option", { value }, words)));
  select.value = chosen;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
}
