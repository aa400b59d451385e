// Reads the data that explorer.py embeds. A context is an array with the index of a level for each axis.
const data = JSON.parse(document.getElementById("profiles").textContent);
const SECONDS_AND_ERROR = 5;

const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const inflate = (text) =>
  new Response(new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();

// A context's position in the grid, where the last axis varies fastest, and back.
const positionOf = (context) => context.reduce((sum, level, axis) => sum * data.levels[axis].length + level, 0);

function contextAt(position) {
  const context = [];
  for (const levels of [...data.levels].reverse()) {
    context.unshift(position % levels.length);
    position = Math.floor(position / levels.length);
  }
  return context;
}

const withLevel = (context, axis, level) => context.map((own, index) => (index === axis ? level : own));
const describeContext = (context, skipped = []) =>
  context.flatMap((level, axis) => (skipped.includes(axis) ? [] : `${data.axes[axis]}=${data.levels[axis][level]}`)).join(", ");
const inSeconds = (value) => `${value >= 1000 ? value.toFixed(0) : value.toPrecision(4)} s`;

function ratesFrom(bytes, index, peak) {
  return Array.from(bytes.subarray(index * data.points, (index + 1) * data.points), (byte) => (byte / 255) * peak);
}

// Resolves to a function that gives what is known of a context, or null if the page does not hold it.
function estimatesOf(subject) {
  subject.estimates ??= Promise.all([inflate(subject.numbers), inflate(subject.sketches)]).then((buffers) => {
    const numbers = new Float32Array(buffers[0]);
    const sketches = new Uint8Array(buffers[1]);
    const rows = subject.rows && new Map(subject.rows.map((position, row) => [position, row]));
    const counters = data.counters.length;
    return (context) => {
      const row = rows ? rows.get(positionOf(context)) : positionOf(context);
      if (row === undefined) return null;
      const first = row * (SECONDS_AND_ERROR + counters);
      const [runtime, low, , high, error] = numbers.subarray(first, first + SECONDS_AND_ERROR);
      // Curve 0 is the profile; 1 and 2 are the edges of its band.
      const rates = (counter, curve = 0) =>
        ratesFrom(sketches, (row * subject.curves + curve) * counters + counter, numbers[first + SECONDS_AND_ERROR + counter]);
      return { runtime, low, high, error, rates };
    };
  });
  return subject.estimates;
}
