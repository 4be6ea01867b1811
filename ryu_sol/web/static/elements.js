"use strict";
// Elements, colours and number formats. Names reach the page as text nodes only, never as markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) element.append(child);
  return element;
}

const html = (tag, attributes = {}, children = []) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, children = []) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function table(header, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, [cell])));
  const head = header.length ? [row("th", header)] : [];
  return html("table", {}, [...head, ...rows.map((cells) => row("td", cells))]);
}

// Blue to red without green, so that it reads under the common colour blindness.
const RAMP = [
  [0, [200, 210, 222]], [0.25, [96, 170, 228]], [0.55, [30, 100, 190]], [0.55, [240, 190, 60]],
  [0.8, [235, 110, 35]], [1, [190, 20, 45]],
];

function heat(utilisation) {
  const value = Math.min(utilisation || 0, 1);
  const upper = Math.max(1, RAMP.findIndex(([at]) => at >= value));
  const [[from, low], [to, high]] = [RAMP[upper - 1], RAMP[upper]];
  const mixed = low.map((part, i) => part + ((high[i] - part) * (value - from)) / (to - from));
  return `rgb(${mixed.map(Math.round).join(" ")})`;
}

const count = (value) => value.toLocaleString("en");
const figure = (value) => (value == null ? "–" : count(Number(value.toPrecision(4))));

function percent(value) {
  if (value == null) return "–";
  return `${(100 * value).toFixed(value > 0 && value < 0.1 ? 1 : 0)}%`;
}

function rate(bits) {
  if (bits == null) return "–";
  const step = Math.max(0, Math.min(4, Math.floor(Math.log10(bits * 1.0005 || 1) / 3)));
  const prefix = ["", "k", "M", "G", "T"][step];
  return `${Number((bits / 1000 ** step).toPrecision(3))}\u00a0${prefix}bit/s`;
}

const usage = (load, capacity) => (load == null || !capacity ? null : load / capacity);

function gauge(utilisation) {
  if (utilisation == null) return "–";
  const bar = html("b");
  bar.style.width = `${100 * Math.min(utilisation, 1)}%`;
  bar.style.background = heat(utilisation);
  return html("div", { class: "gauge" }, [html("span", {}, [bar]), percent(utilisation)]);
}
