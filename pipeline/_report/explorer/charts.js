// From a panel of a view to what Plotly draws.

import { cellNumber, digitsFor, extent, logTicks, shortNumber, spaced } from "./numbers.js";
import { pointsOf } from "./sweep.js";

// Okabe and Ito's palette, as in the figures, and then Tol's muted one.
const COLOURS = [
  "#0072B2",
  "#D55E00",
  "#009E73",
  "#CC79A7",
  "#E69F00",
  "#56B4E9",
  "#000000",
  "#882255",
  "#999933",
  "#332288",
  "#44AA99",
  "#888888",
];
const DASHES = [
  [],
  [8, 4],
  [2, 3],
  [9, 3, 2, 3],
  [18, 5],
  [9, 3, 2, 3, 2, 3],
  [2, 8],
  [16, 3, 5, 3],
];
// Plotly's name and a character for each mark. None is a cross.
const SYMBOLS = Object.entries({
  circle: "●",
  square: "■",
  diamond: "◆",
  "triangle-up": "▲",
  "triangle-down": "▼",
  "triangle-left": "◀",
  star: "★",
});
const HEADROOM = 1e3; // How far above its start a diverging curve is followed.
const DEPTH = 1e-25; // And how far below it, on its way to an exact zero.

// No two lines look alike: once the colours or the dashes have run out, lines get thicker.
export function lookOf({ colour, dash, colours }) {
  const variant = dash * Math.ceil(colours / COLOURS.length) + Math.floor(colour / COLOURS.length);
  const lengths = DASHES[variant % DASHES.length];
  const [symbol, character] = SYMBOLS[(colour + dash) % SYMBOLS.length];
  return {
    symbol,
    character,
    colour: COLOURS[colour % COLOURS.length],
    dash: lengths.map((length) => `${length}px`).join() || "solid",
    pattern: lengths.join(" ") || "none",
    width: 1.7 + 1.2 * Math.floor(variant / DASHES.length),
  };
}

// Against names, which have no order, points are not joined.
export const isMarked = (sweep, view, line) =>
  view.show === "against" && typeof sweep.axis[view.x].values[0] !== "number" && !line.isLevel;

// Plotly reads some tags and entities in any text.
export const plain = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const finite = (values) => values.map((value) => (Number.isFinite(value) ? value : null));
export const named = (options, word) => options.find((option) => option.word === word);

function lineTraces(line, { x, y, low, high }, view, mode) {
  const { colour, dash, width, symbol } = lookOf(line);
  const trace = {
    name: plain(line.key),
    x,
    y: finite(y),
    mode: x.length > 1 ? mode : "markers",
    line: { color: colour, dash, width },
    marker: {
      color: colour,
      size: mode === "markers" ? 9 : 6,
      symbol: mode === "markers" ? symbol : "circle",
    },
    hovertemplate: "%{fullData.name}<br>%{x}: %{y:.4~g}<extra></extra>",
  };
  if (view.band === "none" || line.rows[0].seeds < 2) return [trace];
  if (mode === "markers") {
    const reach = (ends) => finite(ends.map((end, i) => Math.abs(end - y[i])));
    return [
      {
        ...trace,
        error_y: {
          array: reach(high),
          arrayminus: reach(low),
          color: colour,
          thickness: 1,
          width: 0,
        },
      },
    ];
  }
  const stretches = [[]]; // The band has a gap wherever the line has no value.
  for (const i of x.keys()) {
    if (Number.isFinite(low[i] + high[i])) stretches.at(-1).push(i);
    else if (stretches.at(-1).length) stretches.push([]);
  }
  const around = (there, back) =>
    stretches.flatMap((own) => [
      ...own.map((i) => there[i]),
      ...own.map((i) => back[i]).reverse(),
      null,
    ]);
  const outline = { x: around(x, x), y: around(low, high) };
  return [
    { ...outline, mode: "none", fill: "toself", fillcolor: `${colour}22`, hoverinfo: "skip" },
    trace,
  ];
}

const crosses = (line, x, y, texts) => ({
  x,
  y,
  mode: "markers",
  marker: { symbol: "x", size: 9, color: lookOf(line).colour },
  cliponaxis: false,
  hovertext: texts.map((text) => plain(`${line.key}: ${text}`)),
  hoverinfo: "text",
});

function curvesChart(sweep, view, panel) {
  const curves = panel.lines.map((line) => [line, sweep.curve(line.rows[0], view)]);
  const start = Math.max(...curves.map(([, { y }]) => y[0]));
  const falls = view.yscale === "log" && start > 0;
  const within = (y) => (falls ? Math.min(Math.max(y, DEPTH * start), HEADROOM * start) : y);
  const data = curves.flatMap(([line, curve]) => {
    const [x, y] = [0, 1].map((side) => curve.failures.map((end) => end[side]));
    const marks = crosses(
      line,
      x,
      y.map(within),
      x.map(() => line.rows[0].failures),
    );
    return [...lineTraces(line, curve, view, "lines"), ...(x.length ? [marks] : [])];
  });
  const ends = curves.flatMap(([, { low, high }]) => [Math.min(...low), Math.max(...high)]);
  const isCut = falls && ends.some((y) => within(y) !== y);
  const range = [Math.min(...ends), Math.max(...ends)].map((y) => Math.log10(within(y)));
  const xaxis = { title: named(sweep.alongs, view.along).label, type: view.xscale };
  return {
    data,
    xaxis,
    yaxis: {
      title: named(sweep.curves, view.curve).label,
      type: view.yscale,
      ...(isCut && { range }),
    },
  };
}

function againstChart(sweep, view, panel) {
  const axis = sweep.axis[view.x];
  const lines = panel.lines.map((line) => [line, pointsOf(sweep, view, panel, line)]);
  const codes = [...new Set(lines.flatMap(([, points]) => points.map(({ code }) => code)))].sort(
    (a, b) => a - b,
  );
  const isNumeric = codes.every((code) => typeof axis.values[code] === "number");
  const at = (code) => (isNumeric ? axis.values[code] : plain(axis.texts[code]));
  const all = lines
    .flatMap(([, points]) => points.flatMap(({ numbers }) => numbers))
    .filter(Number.isFinite);
  const [least, most] = all.length ? [Math.min(...all), Math.max(...all)] : [1, 1];
  const stacked = new Map();
  // Crosses without a value stand above all lines, and above each other.
  const nextTop = (code) => {
    const share = 0.06 * stacked.set(code, (stacked.get(code) ?? 1) + 1).get(code);
    if (view.yscale !== "log") return most + share * (most - least || 1);
    return most * Math.max(least > 0 ? most / least : 0, 10) ** share;
  };
  const data = lines.flatMap(([line, points]) => {
    const [y, low, high] = [0, 1, 2].map((i) => points.map(({ numbers }) => numbers[i]));
    const joined = line.isLevel ? "lines" : "lines+markers";
    const mode = isMarked(sweep, view, line) ? "markers" : joined;
    const failed = points.filter(({ row }) => row.failures);
    const heights = failed.map(({ code, numbers: [y] }) =>
      Number.isFinite(y) ? y : nextTop(code),
    );
    const marks = crosses(
      line,
      failed.map(({ code }) => at(code)),
      heights,
      failed.map(({ row }) => row.failures),
    );
    const x = points.map(({ code }) => at(code));
    return [
      ...lineTraces(line, { x, y, low, high }, view, mode),
      ...(failed.length ? [marks] : []),
    ];
  });
  const ticks = isNumeric
    ? { type: view.xscale, marks: codes.map(at) }
    : {
        type: "category",
        categoryarray: codes.map(at),
        cells: codes.map((code) => axis.values[code]),
      };
  return {
    data,
    xaxis: { title: axis.title, ...ticks },
    yaxis: {
      title: named(sweep.quantities, view.measure).label,
      type: view.yscale,
    },
  };
}

function heatChart(sweep, view, panel) {
  const rows = panel.lines.flatMap((line) => line.rows);
  const axes = [sweep.axis[view.x], sweep.axis[view.y]];
  const sides = axes.map((axis) =>
    [...new Set(rows.map((row) => row.at[axis.name]))].sort((a, b) => a - b),
  );
  const values = sides[1].map(() => sides[0].map(() => Number.NaN));
  for (const row of rows) {
    const [across, up] = axes.map((axis, i) => sides[i].indexOf(row.at[axis.name]));
    [values[up][across]] = sweep.number(row, view.measure, view.band);
  }
  const [x, y] = axes.map((axis, i) => sides[i].map((code) => plain(axis.texts[code])));
  const digits = digitsFor(values.flat());
  const ends = extent(values.flat().filter((value) => view.yscale !== "log" || value > 0));
  const place = view.yscale === "log" ? Math.log10 : (value) => value;
  const middle = view.yscale === "log" ? Math.sqrt(ends[0] * ends[1]) : (ends[0] + ends[1]) / 2;
  const marks = [...new Set([ends[0], middle, ends[1]])];
  const trace = {
    type: "heatmap",
    x,
    y,
    z: values.map((line) => finite(view.yscale === "log" ? line.map(Math.log10) : line)),
    customdata: values.map(finite),
    text: values.map((line) =>
      line.map((value) => (Number.isFinite(value) ? cellNumber(value, digits) : "")),
    ),
    texttemplate: rows.length <= 150 ? "%{text}" : "",
    hovertemplate: "%{x}, %{y}: %{text}<extra></extra>",
    hoverongaps: false,
    colorscale: "Viridis",
    colorbar: {
      thickness: 12,
      outlinewidth: 0,
      tickvals: marks.map(place),
      ticktext: marks.map((value) => cellNumber(value, digits)),
    },
  };
  const failed = rows.filter((row) => row.failures);
  const [across, up] = axes.map((axis) =>
    failed.map((row) => plain(axis.texts[row.at[axis.name]])),
  );
  const unfinished = crosses(
    { key: "did not finish", colour: 1, dash: 0, colours: 2 },
    across,
    up,
    failed.map((row) => row.failures),
  );
  const [xaxis, yaxis] = axes.map((axis, i) => ({
    title: axis.title,
    type: "category",
    cells: sides[i].map((code) => axis.values[code]),
    showgrid: false,
  }));
  return { data: [trace, ...(failed.length ? [unfinished] : [])], xaxis, yaxis };
}

// The range that a zoom asks for, in Plotly's units, or else a note on why it cannot be had.
function zoomed({ type, cells, title }, [from, to], whole) {
  if (from === undefined && to === undefined) return {};
  const ignored = (why) => ({ note: `The zoom on ${title} is ignored, as ${why}.` });
  const isInside = (value) => !(value < from || value > to);
  if (cells) {
    const isKept = (value) => typeof value === "number" && isInside(value);
    const [first, last] = [cells.findIndex(isKept), cells.findLastIndex(isKept)];
    return first < 0 ? ignored("no value lies within it") : { range: [first - 0.5, last + 0.5] };
  }
  if (type === "log" && (from <= 0 || to <= 0))
    return ignored("a logarithmic axis has no 0 or less");
  if (from >= to) return ignored("its start is not below its end");
  const ends = [from ?? whole[0], to ?? whole[1]];
  if (!(ends[0] < ends[1] && ends[0] <= whole[1] && ends[1] >= whole[0]))
    return ignored("no value lies within it");
  return { ends, range: type === "log" ? ends.map(Math.log10) : ends };
}

export function chartOf(sweep, view, panel) {
  const make = { curves: curvesChart, against: againstChart, heatmap: heatChart }[view.show];
  const { data, ...axes } = make(sweep, view, panel);
  const layout = {
    showlegend: false,
    margin: { l: 58, r: 12, t: 10, b: 44 },
    font: { size: 12 },
    hovermode: "closest",
    meta: { cells: {} },
  };
  const notes = [];
  for (const [name, { cells, marks, ...axis }] of Object.entries(axes)) {
    const values = data.flatMap((trace) => trace[name[0]]);
    const whole =
      axis.range?.map((end) => 10 ** end) ??
      extent(values.filter((value) => axis.type !== "log" || value > 0));
    const asked = ["from", "to"].map((end) => view.zoom[`${name[0]} ${end}`]);
    const { range, ends = whole, note } = zoomed({ ...axis, cells }, asked, whole);
    const tickvals = marks && spaced(marks, ends, axis.type);
    const hasMarks = tickvals && (tickvals.length > 1 || !range);
    notes.push(note);
    layout.meta.cells[name] = cells;
    layout[name] = {
      exponentformat: name === "xaxis" && axis.type === "linear" ? "SI" : "power",
      automargin: true,
      zeroline: false,
      fixedrange: Boolean(cells?.some((value) => typeof value !== "number")),
      ...axis,
      ...(axis.type === "log" && !hasMarks && logTicks(ends)),
      ...(hasMarks && { tickvals, ticktext: tickvals.map((value) => shortNumber(value, 7)) }),
      title: { text: plain(axis.title), standoff: 6 },
      ...(range && { range }),
    };
  }
  return { data, layout, notes };
}
