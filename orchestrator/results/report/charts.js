// Menus and SVG charts for the report's scripts.
const BOX = { width: 420, height: 270, left: 52, right: 14, top: 24, bottom: 38 };
const byId = (id) => document.getElementById(id);
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const tickLabel = (value) => compact.format(value).replace("B", "G").replace("K", "k");

// `options` are [text, value] pairs.
function addMenu(form, label, id, options) {
  const menu = Object.assign(document.createElement("select"), { id });
  for (const [text, value] of options) menu.append(new Option(text, value));
  const holder = document.createElement("label");
  holder.append(label, menu);
  form.append(holder);
  return menu;
}

const numbered = (texts) => texts.map((text, index) => [text, index]);

function element(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function ticks(low, high) {
  const magnitude = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * magnitude).find((size) => (high - low) / size <= 6);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

// At most `most` of the values, evenly spread, with both ends.
function spread(values, most) {
  if (values.length <= most) return values;
  return Array.from({ length: most }, (_, index) => values[Math.round((index * (values.length - 1)) / (most - 1))]);
}

// From yellow at 0 to dark blue at 1. It darkens steadily, so it also reads in grey and to colour-blind eyes.
function shade(share) {
  const stops = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const from = Math.min(Math.floor(place), stops.length - 2);
  return `rgb(${stops[from].map((value, channel) => Math.round(value + (stops[from + 1][channel] - value) * (place - from)))})`;
}

function titledSvg(parent, title, box = BOX) {
  const svg = element(parent, "svg", { viewBox: `0 0 ${box.width} ${box.height}`, role: "img", "aria-label": title });
  element(svg, "text", { x: box.left, y: 14, "font-weight": 600 }, title);
  return svg;
}

// Empty axes, with y from 0 to a little over `top`. `points` turns [x, y] pairs into the attribute of a line.
function plot(parent, title, label, [left, right], top) {
  const highest = 1.05 * top || 1;
  const x = (value) => BOX.left + ((value - left) / (right - left)) * (BOX.width - BOX.left - BOX.right);
  const y = (value) => BOX.height - BOX.bottom - (value / highest) * (BOX.height - BOX.top - BOX.bottom);
  const svg = titledSvg(parent, title);
  element(svg, "text", { x: x((left + right) / 2), y: BOX.height - 4, "text-anchor": "middle" }, label);
  for (const value of ticks(0, highest)) {
    element(svg, "line", { class: "rule", x1: x(left), x2: x(right), y1: y(value), y2: y(value) });
    element(svg, "text", { x: x(left) - 6, y: y(value) + 4, "text-anchor": "end" }, tickLabel(value));
  }
  for (const value of ticks(left, right)) {
    element(svg, "text", { x: x(value), y: y(0) + 16, "text-anchor": "middle" }, tickLabel(value));
  }
  return { svg, x, y, points: (pairs) => pairs.map(([across, up]) => `${x(across)},${y(up)}`).join(" ") };
}

// The corners of a staircase of `rates` over `length`. Its steps are even unless `widths` says otherwise.
function stairs(rates, length, widths = rates.map(() => 1)) {
  const total = widths.reduce((sum, width) => sum + width) || 1;
  let edge = 0;
  return rates.flatMap((rate, step) => [[edge, rate], [(edge += (length * widths[step]) / total), rate]]);
}
