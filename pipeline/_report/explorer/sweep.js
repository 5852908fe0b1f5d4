// The sweep's rows and numbers, and the selection of them that a view asks for.
// A row is one setting on one data set. Every statistic was computed when the report was written.

const MOST_PANELS = 36;
const MOST_LINES = 48;
const MOST_NAMES = 6;

async function unpack(name) {
  const text = atob(document.getElementById(`packed-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

export async function loadSweep() {
  const names = ["description", "numbers", "lengths"];
  const [description, numbers, lengths] = await Promise.all(names.map(unpack));
  const sweep = JSON.parse(new TextDecoder().decode(description));
  const table = new Float32Array(numbers);
  const starts = [0];
  for (const length of new Uint32Array(lengths)) starts.push(starts.at(-1) + length);

  const count = starts.at(-1);
  let planes;
  sweep.loadCurves = async () => {
    while (document.readyState === "loading")
      await new Promise((resolve) => setTimeout(resolve, 20));
    planes ??= new Uint8Array(await unpack("values"));
  };

  // Each number is the upper three bytes of a 32-bit float, which lie in three planes.
  const array = (place) => {
    const bits = new Uint32Array(starts[place + 1] - starts[place]).map((_, k) => {
      const i = starts[place] + k;
      return (planes[i] << 8) | (planes[count + i] << 16) | (planes[2 * count + i] << 24);
    });
    return Array.from(new Float32Array(bits.buffer), (value) => +value.toPrecision(5));
  };
  sweep.rows.forEach((row, place) => {
    row.place = place;
  });
  sweep.axis = Object.fromEntries(sweep.axes.map((axis) => [axis.name, axis]));
  if (sweep.rows.some((row) => row.epoch))
    sweep.alongs.splice(1, 0, { word: "epochs", label: "epochs" });

  // The average of a quantity over a row's seeds, and the two ends of its band.
  sweep.number = (row, word, band) => {
    const quantity = sweep.quantities.findIndex((one) => one.word === word);
    const first = 6 * (row.place * sweep.quantities.length + quantity) + 3 * (band === "quartiles");
    return Array.from(table.subarray(first, first + 3), (value) => +value.toPrecision(7));
  };
  sweep.curve = (row, view) => {
    const unit = view.along === "epochs" ? row.epoch : 1;
    const places = row.curves[`${view.curve}-${view.along === "epochs" ? "steps" : view.along}`];
    if (!places || !unit) return null;
    const first = 3 + 2 * Math.max(sweep.bands.indexOf(view.band), 0);
    const [x, ends, y, low, high] = [...places.slice(0, 3), places[first], places[first + 1]].map(
      array,
    );
    const failures = ends.flatMap((end, i) => (i % 2 ? [] : [[end / unit, ends[i + 1]]]));
    return { x: x.map((steps) => steps / unit), y, low, high, failures };
  };
  return sweep;
}

const namesIn = (axes) => new Set(axes.flatMap((axis) => [axis.name, ...axis.covers]));

// The axes that a view draws along, within a panel.
export const drawnAxes = (sweep, view) =>
  ({ against: [view.x], heatmap: [view.x, view.y] })[view.show]?.map((name) => sweep.axis[name]) ??
  [];

// As in a grid, a filter passes the rows that its axis does not apply to.
export const selectedRows = (sweep, view) =>
  sweep.rows.filter((row) =>
    Object.entries(view.only).every(
      ([name, kept]) => row.at[name] === null || kept.includes(row.at[name]),
    ),
  );

// The further axes that tell these rows apart, without one that the `taken` ones imply.
// The axes that are drawn `along` imply none, or two methods could share a line.
export function distinguishing(sweep, rows, taken, along = []) {
  const names = namesIn([...taken, ...along]);
  const found = [];
  const count = (axes) =>
    new Set(rows.map((row) => axes.map((axis) => row.at[axis.name]).join())).size;
  for (const axis of sweep.axes) {
    const overlaps = [axis.name, ...axis.covers].some((name) => names.has(name));
    if (overlaps || axis.name === "setting" || count([axis]) < 2) continue;
    if (count([...taken, ...found, axis]) > count([...taken, ...found])) found.push(axis);
  }
  return found;
}

const phrase = (row, axes) =>
  axes.flatMap((axis) => axis.phrases[row.at[axis.name]] ?? []).join(", ");

function grouped(rows, axes) {
  const groups = new Map();
  for (const row of rows) {
    const key = phrase(row, axes);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(row);
  }
  const rank = ([, [row]], axis) => row.at[axis.name] ?? axis.values.length;
  return [...groups].sort(
    (a, b) => axes.map((axis) => rank(a, axis) - rank(b, axis)).find(Boolean) ?? 0,
  );
}

function hasNoLogarithm(sweep, view, row) {
  const isLost = (value, scale) => scale === "log" && typeof value === "number" && value <= 0;
  if (view.show === "curves") {
    const { log } = sweep.curves.find(({ word }) => word === view.curve);
    return !log && sweep.curve(row, view).y.some((value) => isLost(value, view.yscale));
  }
  const x = view.show === "against" && sweep.axis[view.x].values[row.at[view.x]];
  const [value] = sweep.number(row, view.measure, view.band);
  return isLost(x, view.xscale) || isLost(value, view.yscale);
}

// The data sets of these rows if none of them is among the `others`, and else their settings.
function namesOf(sweep, rows, others) {
  const shown = new Set(others.map((row) => row.at.dataset));
  const axis = sweep.axis[rows.some((row) => shown.has(row.at.dataset)) ? "setting" : "dataset"];
  const names = [...new Set(rows.map((row) => phrase(row, [axis])))];
  const more = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join("; ") + (more > 0 ? `; and ${more} more` : "");
}

// The panels of a view with their lines, and the legend that they share.
export function arrange(sweep, view) {
  const along = drawnAxes(sweep, view);
  const isMap = view.show === "heatmap";
  const selected = selectedRows(sweep, view);
  const canShow = (row) => {
    if (view.show === "curves") return sweep.curve(row, view);
    // A setting that lacks an axis is the same all along it. A matrix that lacks one is not on it.
    const mayBeLevel = (axis) => !isMap && !namesIn([sweep.axis.dataset]).has(axis.name);
    return along.every((axis) => row.at[axis.name] !== null || mayBeLevel(axis));
  };
  const rows = selected.filter(canShow);
  const isFree = (axis) => axis && ![...namesIn([axis])].some((name) => namesIn(along).has(name));
  const ofPanels = [sweep.axis[view.panel]].filter(isFree);
  const ofColours = [sweep.axis[view.colour]].filter((axis) => isFree(axis) && !isMap);
  const rest = isMap
    ? distinguishing(sweep, rows, [...along, ...ofPanels])
    : distinguishing(sweep, rows, [...ofPanels, ...ofColours], along);
  const ofLines = isMap ? [] : [...ofColours, ...rest];

  const [byColour, byDash] = grouped(rows, ofColours).length > 1 ? [ofColours, rest] : [rest, []];
  const colours = grouped(rows, byColour).map(([key]) => key);
  const dashes = grouped(rows, byDash).map(([key]) => key);
  const legend = grouped(rows, ofLines).map(([key, [row]]) => ({
    key: key || "all",
    colour: colours.indexOf(phrase(row, byColour)),
    dash: dashes.indexOf(phrase(row, byDash)),
    colours: colours.length,
    inPython: row.inPython,
    isLevel: isLevel(view, row),
  }));
  const entries = new Map(legend.slice(0, MOST_LINES).map((entry) => [entry.key, entry]));
  const panels = grouped(rows, isMap ? [...ofPanels, ...rest] : ofPanels).map(([title, own]) => ({
    title,
    lines: grouped(own, ofLines)
      .map(([key, line]) => ({
        ...entries.get(key || "all"),
        rows: line,
        isLevel: isLevel(view, line[0]),
      }))
      .filter((line) => line.key && !view.hidden.includes(line.key)),
  }));
  const lacking = selected.filter((row) => !canShow(row));
  const what = along.length
    ? `a value on the axis ${along.map(({ title }) => title).join(" or ")}`
    : "such a curve";
  const notes = [
    lacking.length && `Left out for lack of ${what}: ${namesOf(sweep, lacking, rows)}.`,
    rows.some((row) => hasNoLogarithm(sweep, view, row)) &&
      "Values of 0 or less are not shown on a logarithmic scale.",
    panels.length > MOST_PANELS &&
      `Only ${MOST_PANELS} of ${panels.length} panels are shown: fix an axis.`,
    legend.length > MOST_LINES &&
      `Only ${MOST_LINES} of ${legend.length} lines are shown: fix an axis.`,
  ];
  return {
    panels: panels.slice(0, MOST_PANELS),
    legend: [...entries.values()],
    along,
    notes,
    rows,
  };
}

// Whether a row lacks the axis that it is drawn against, and so is a level line.
export const isLevel = (view, row) => view.show === "against" && row.at[view.x] === null;

// The points of a line against one axis. A line that lacks the axis is level.
export function pointsOf(sweep, view, panel, line) {
  const axis = sweep.axis[view.x];
  const codes = panel.lines.flatMap(({ rows }) => rows.map((row) => row.at[axis.name]));
  const all = [...new Set(codes)].filter((code) => code !== null).sort((a, b) => a - b);
  return line.rows
    .flatMap((row) => (isLevel(view, row) ? all : [row.at[axis.name]]).map((code) => [code, row]))
    .sort(([a], [b]) => a - b)
    .map(([code, row]) => ({ code, row, numbers: sweep.number(row, view.measure, view.band) }));
}
