// The least contexts whose 95 % quantile meets a deadline, as `genprof estimate --deadline` finds them.
const MOST_LISTED = 200;

// Every context that the page holds levels for, in the grid's order.
const keptContexts = () =>
  data.kept.reduce((starts, levels) => starts.flatMap((start) => levels.map((level) => [...start, level])), [[]]);

function leastContexts(contexts, meets) {
  const strides = data.kept.map((_, axis) => data.kept.slice(axis + 1).reduce((size, levels) => size * levels.length, 1));
  // Whether a context, or any that is smaller, meets the deadline. Smaller ones come earlier in the grid's order.
  const covered = [];
  return contexts.filter((context, index) => {
    const hasSmaller = context.some((level, axis) => level > data.kept[axis][0] && covered[index - strides[axis]]);
    covered[index] = hasSmaller || meets[index];
    return meets[index] && !hasSmaller;
  });
}

// To the digits that are shown, so that the lowest quantile is met when it is typed in as the deadline.
function roundedUp(seconds) {
  const unit = Math.min(10 ** (Math.floor(Math.log10(seconds)) - 3), 1);
  return Math.ceil(seconds / unit) * unit;
}

// Answers the field's text. Returns the deadline, or NaN if there is none, and the positions of the least contexts.
function answerDeadline(subject, estimateOf, choose) {
  const say = (text, deadline = NaN, least = []) => {
    byId("verdict").textContent = text;
    return { deadline, least: new Set(least.map(positionOf)) };
  };
  byId("least").replaceChildren();
  const text = byId("deadline").value.trim();
  const deadline = Number(text);
  const contexts = keptContexts();
  const quantiles = contexts.map((context) => estimateOf(context).high);
  const lowest = quantiles.reduce((a, b) => Math.min(a, b));
  if (Number.isNaN(lowest)) return say(`A deadline needs quantiles, which method ${data.method} does not give. Method progress does.`);
  const best = `The lowest 95 % quantile is ${inSeconds(roundedUp(lowest))}, at ${describeContext(contexts[quantiles.indexOf(lowest)])} (from ${subject.source} runs).`;
  if (!text) return say(`Enter a deadline to see the least contexts whose 95 % quantile meets it. ${best}`);
  if (!(deadline > 0 && deadline < Infinity)) return say("Write the deadline as a number of seconds above 0, such as 0.04 or 2.5.");

  const thinned = data.kept.some((levels, axis) => levels.length < data.levels[axis].length) ? " The grid is too large for this page, so only some levels are searched; genprof estimate searches all." : "";
  const meets = quantiles.map((quantile) => quantile <= deadline);
  const least = leastContexts(contexts, meets);
  if (!least.length) return say(`No context meets ${deadline} s. ${best}${thinned}`, deadline);
  listContexts(least.slice(0, MOST_LISTED), estimateOf, choose);
  const count = (number) => number.toLocaleString("en");
  const cut = least.length > MOST_LISTED ? ` The first ${MOST_LISTED} are listed; genprof estimate lists all.` : "";
  return say(
    `The 95 % quantile of ${subject.title} meets ${deadline} s in ${count(meets.filter(Boolean).length)} of ${count(contexts.length)} contexts ` +
    `(from ${subject.source} runs). Below: the ${count(least.length)} of them with no smaller one that does.${cut}${thinned}`, deadline, least);
}

function listContexts(contexts, estimateOf, choose) {
  const table = byId("least").appendChild(document.createElement("table"));
  const addRow = (part, tag, cells) => {
    const row = part.insertRow();
    row.append(...cells.map((textContent) => Object.assign(document.createElement(tag), { textContent, className: "n" })));
    return row;
  };
  addRow(table.createTHead(), "th", [...data.axes, "time", "95 % quantile"]);
  const body = table.createTBody();
  for (const context of contexts) {
    const { runtime, high } = estimateOf(context);
    const levels = context.map((level, axis) => data.levels[axis][level]);
    addRow(body, "td", [...levels, inSeconds(runtime), inSeconds(high)]).addEventListener("click", () => choose(context));
  }
}
