// From a panel of a view to what Plotly draws.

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
  ["solid", "none"],
  ["dash", "6 3"],
  ["dot", "2 2"],
  ["dashdot", "6 2 2 2"],
  ["longdash", "10 3"],
];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "pentagon", "star"]; // None is a cross.
const HEADROOM = 1e3; // How far above its start a diverging curve is followed.
const DEPTH = 1e-25; // And how far below it, on its way to an exact zero.

export const lookOf = ({ colour, dash }) => {
  const [name, pattern] = DASHES[(dash + Math.floor(colour / COLOURS.length)) % DASHES.length];
  return { colour: COLOURS[colour % COLOURS.length], name, pattern };
};

// Plotly reads some tags and entities in any text.
export const plain = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const shortNumber = (value) => {
  const size = Math.abs(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : "×";
  if (size >= 1e9 || (size && size < 1e-3)) return value.toExponential(2);
  return size >= 100 ? Math.round(value).toLocaleString("en") : String(+value.toPrecision(3));
};

const finite = (values) => values.map((value) => (Number.isFinite(value) ? value : null));
const named = (options, word) => options.find((option) => option.word === word);

function lineTraces(line, { x, y, low, high }, view, mode) {
  const { colour, name } = lookOf(line);
  const trace = {
    name: plain(line.key),
    x,
    y: finite(y),
    mode: x.length > 1 ? mode : "markers",
    line: { color: colour, dash: name, width: 1.7 },
    marker: {
      color: colour,
      size: mode === "markers" ? 9 : 6,
      symbol: mode === "markers" ? SYMBOLS[line.colour % SYMBOLS.length] : "circle",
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
  const hasOrder = typeof axis.values[0] === "number";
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
    const mode =
      line.rows[0].at[axis.name] === null ? "lines" : hasOrder ? "lines+markers" : "markers";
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
    ? { type: view.xscale, tickvals: codes.map(at) }
    : { type: "category", categoryarray: codes.map(at) };
  return {
    data,
    xaxis: { title: axis.title, ...ticks },
    yaxis: {
      title: named(sweep.quantities, view.measure).label,
      type: view.yscale,
      // Over one or two decades, Plotly would label all nine digits, which overlap.
      ...(view.yscale === "log" && most > 6 * least && most < 300 * least && { dtick: "D2" }),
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
  const trace = {
    type: "heatmap",
    x,
    y,
    z: values.map((line) => finite(view.yscale === "log" ? line.map(Math.log10) : line)),
    customdata: values.map(finite),
    text: values.map((line) =>
      line.map((value) => (Number.isFinite(value) ? shortNumber(value) : "")),
    ),
    texttemplate: rows.length <= 150 ? "%{text}" : "",
    hovertemplate: "%{x}, %{y}: %{text}<extra></extra>",
    hoverongaps: false,
    colorscale: "Viridis",
    showscale: false,
  };
  const failed = rows.filter((row) => row.failures);
  const [across, up] = axes.map((axis) =>
    failed.map((row) => plain(axis.texts[row.at[axis.name]])),
  );
  const marks = crosses(
    { key: "did not finish", colour: 1, dash: 0 },
    across,
    up,
    failed.map((row) => row.failures),
  );
  const [xaxis, yaxis] = axes.map((axis) => ({
    title: axis.title,
    type: "category",
    showgrid: false,
  }));
  return { data: [trace, ...(failed.length ? [marks] : [])], xaxis, yaxis };
}

export function chartOf(sweep, view, panel) {
  const make = { curves: curvesChart, against: againstChart, heatmap: heatChart }[view.show];
  const { data, ...axes } = make(sweep, view, panel);
  const layout = {
    showlegend: false,
    margin: { l: 58, r: 12, t: 10, b: 44 },
    font: { size: 12 },
    hovermode: "closest",
  };
  for (const [name, axis] of Object.entries(axes)) {
    const zoom = ["from", "to"].map((end) => view.zoom[`${name[0]} ${end}`]);
    const range = zoom.map((end) =>
      end === undefined ? null : axis.type === "log" ? Math.log10(end) : end,
    );
    layout[name] = {
      exponentformat: name === "xaxis" && axis.type === "linear" ? "SI" : "power",
      automargin: axis.type === "category",
      zeroline: false,
      minorloglabels: "complete",
      ...axis,
      title: { text: plain(axis.title), standoff: 6 },
      ...(range.some(Number.isFinite) && { range }),
    };
  }
  return { data, layout };
}

// All panels in one figure with a legend, for saving as an image.
export function combined(sweep, view, { panels, legend }) {
  const columns = Math.min(panels.length, 3);
  const rows = Math.ceil(panels.length / columns);
  const size = panels.length > 1 ? [440 * columns + 180, 330 * rows + 80] : [900, 540];
  const layout = {
    grid: { rows, columns, pattern: "independent", ygap: 0.3 },
    annotations: [],
    margin: { t: 40 },
    showlegend: view.show !== "heatmap",
  };
  const data = panels.flatMap((panel, i) => {
    const chart = chartOf(sweep, view, panel);
    const [x, y] = ["x", "y"].map((letter) => letter + (i ? i + 1 : ""));
    for (const id of [x, y]) layout[`${id[0]}axis${id.slice(1)}`] = chart.layout[`${id[0]}axis`];
    const place = {
      xref: `${x} domain`,
      yref: `${y} domain`,
      x: 0,
      y: 1,
      xanchor: "left",
      yanchor: "bottom",
    };
    layout.annotations.push({ text: plain(panel.title) || " ", showarrow: false, ...place });
    return chart.data.map((trace) => ({ ...trace, xaxis: x, yaxis: y, showlegend: false }));
  });
  for (const entry of legend.filter(({ key }) => !view.hidden.includes(key))) {
    const { colour, name } = lookOf(entry);
    data.push({
      name: plain(entry.key),
      x: [null],
      y: [null],
      mode: "lines",
      line: { color: colour, dash: name },
    });
  }
  return [
    { data, layout },
    { format: "png", width: size[0], height: size[1], scale: 2 },
  ];
}
