// One axis swept with the others held: the execution time, and the program's phases (the paper's Figure 1).
const MOST_SWEPT_LEVELS = 500;
const MOST_PHASE_CURVES = 5;

function drawSweep({ subject, estimateOf, context, deadline }, axis, counter, timesPanel) {
  const at = (level) => ({ level: data.levels[axis][level], ...estimateOf(withLevel(context, axis, level)) });
  const line = spread(data.kept[axis], MOST_SWEPT_LEVELS).map(at);
  const held = describeContext(context, [axis]);
  const key = byId("sweep-key");
  byId("sweep").replaceChildren();
  timesPanel.replaceChildren();
  key.replaceChildren(held && `At ${held}. `);
  if (line.length > 1) drawTimes(timesPanel, subject, axis, line, deadline, key);
  if (data.counters.length) drawPhases(subject, axis, counter, distinctLevels(line), key);
  else key.append("Phases need counters, and these runs are execution times alone.");
}

function drawTimes(panel, subject, axis, line, deadline, key) {
  const hasBand = !Number.isNaN(line[0].high);
  const top = Math.max(...line.map(({ runtime, high }) => (hasBand ? Math.max(runtime, high) : runtime)));
  const ends = [line[0].level, line.at(-1).level];
  const { svg, points } = plot(panel, `Execution time in seconds (from ${subject.source} runs)`, data.axes[axis], ends, top);
  const curve = (name) => line.map((estimate) => [estimate.level, estimate[name]]);
  if (hasBand) element(svg, "polygon", { class: "band", points: points([...curve("low"), ...curve("high").reverse()]) });
  element(svg, "polyline", { class: "generated", points: points(curve("runtime")) });
  if (hasBand) key.append("The shade around the time is its 90 % interval. ");
  if (deadline <= 1.05 * top) {
    element(svg, "polyline", { class: "deadline", points: points(ends.map((level) => [level, deadline])) });
    key.append("The dashed line is the deadline. ");
  }
}

// Both ends of the axis, and the levels between at which the time has made even parts of its whole change.
// Evenly spaced levels would mostly lie where the axis no longer matters, and their curves would coincide.
function distinctLevels(line) {
  let travelled = 0;
  const change = line.map(({ runtime }, index) => (travelled += index && Math.abs(Math.log(runtime / line[index - 1].runtime))));
  const chosen = new Set([0, line.length - 1]);
  for (let part = 1; part < MOST_PHASE_CURVES - 1; part++) {
    chosen.add(change.findIndex((value) => value >= (travelled * part) / (MOST_PHASE_CURVES - 1)));
  }
  return line.filter((_, index) => line.length <= MOST_PHASE_CURVES || chosen.has(index));
}

function drawPhases(subject, axis, counter, estimates, key) {
  const top = Math.max(...estimates.flatMap((estimate) => estimate.rates(counter)));
  const title = `Phases: ${data.counters[counter]} / s (from ${subject.source} runs)`;
  const overTime = plot(byId("sweep"), title, "time (s)", [0, Math.max(...estimates.map(({ runtime }) => runtime))], top);
  const overProgress = plot(byId("sweep"), title, `progress (% of ${data.counters[0]})`, [0, 100], top);
  key.append(`Phases at ${data.axes[axis]}`);
  estimates.forEach(({ level, runtime, rates }, index) => {
    const stroke = shade(1 - (0.85 * index) / Math.max(estimates.length - 1, 1));
    element(overTime.svg, "polyline", { class: "phases", stroke, points: overTime.points(stairs(rates(counter), runtime)) });
    element(overProgress.svg, "polyline", { class: "phases", stroke, points: overProgress.points(stairs(rates(counter), 100, rates(0))) });
    const swatch = Object.assign(document.createElement("span"), { className: "swatch", textContent: level });
    swatch.style.setProperty("--colour", stroke);
    key.append(swatch);
  });
  key.append(". Against progress, the same phase lines up at every level.");
}
