// All panels of a view as one figure, which explains itself once it is saved as an image.

import { chartOf, isMarked, lookOf, plain } from "./charts.js";

const LINE_HEIGHT = 21;
const CHARACTER_WIDTH = 7;
const SHORT_NAME = 5;

const wrapped = (text, length) =>
  text.match(new RegExp(`\\S.{0,${length}}(?=\\s|$)|\\S{${length}}`, "g")) ?? [];

// `heading` says what is drawn, and at which fixed values.
export function combined(sweep, view, { panels, legend }, heading) {
  const entries =
    view.show === "heatmap" ? [] : legend.filter(({ key }) => !view.hidden.includes(key));
  const columns = Math.min(panels.length, 3);
  const rows = Math.ceil(panels.length / columns);
  const charts = panels.map((panel) => chartOf(sweep, view, panel));
  // Names along an axis take room beside each panel. Below it, long ones stand upright.
  const [below, left] = ["xaxis", "yaxis"].map((axis) => {
    const names = charts.flatMap(({ layout }) => layout.meta.cells[axis] ?? []);
    const longest = Math.max(0, ...names.map((name) => String(name).length));
    return longest > SHORT_NAME ? CHARACTER_WIDTH * longest : 0;
  });
  const [width, tall] = panels.length > 1 ? [340, 240] : [760, 480];
  const gaps = [(view.show === "heatmap" ? 170 : 100) + left, 100 + below];
  const across = columns * (width + gaps[0]) - gaps[0];
  const up = rows * (tall + gaps[1]) - gaps[1];
  const beside = 120 + CHARACTER_WIDTH * Math.max(0, ...entries.map(({ key }) => key.length));
  const lines = wrapped(heading, Math.floor(across / CHARACTER_WIDTH));
  const margin = {
    l: 80 + left,
    r: beside,
    t: 50 + LINE_HEIGHT * lines.length,
    b: 70 + below,
    autoexpand: false,
  };
  const height = Math.max(up, LINE_HEIGHT * (entries.length + 1)) + margin.t + margin.b;
  const corner = { showarrow: false, x: 0, y: 1, xanchor: "left", yanchor: "bottom" };
  const text = lines.map(plain).join("<br>");
  const layout = {
    annotations: [{ ...corner, text, align: "left", xref: "paper", yref: "paper", yshift: 30 }],
    margin,
    showlegend: entries.length > 0,
    legend: { x: 1.02, y: 1, itemwidth: 50 },
  };
  const data = panels.flatMap((panel, i) => {
    const chart = charts[i];
    const [x, y] = ["x", "y"].map((letter) => letter + (i ? i + 1 : ""));
    const [column, row] = [i % columns, rows - 1 - Math.floor(i / columns)];
    const sides = [0, width].map((end) => (column * (width + gaps[0]) + end) / across);
    const ends = [0, tall].map((end) => (row * (tall + gaps[1]) + end) / up);
    const upright = below && { tickangle: 90 };
    layout[`xaxis${x.slice(1)}`] = { ...chart.layout.xaxis, ...upright, domain: sides, anchor: y };
    layout[`yaxis${y.slice(1)}`] = { ...chart.layout.yaxis, domain: ends, anchor: x };
    const title = plain(panel.title) || " ";
    layout.annotations.push({ ...corner, text: title, xref: `${x} domain`, yref: `${y} domain` });
    const bar = { x: sides[1], y: ends[0], yanchor: "bottom", len: ends[1] - ends[0] };
    return chart.data.map((trace) => ({
      ...trace,
      ...(trace.colorbar && { colorbar: { ...trace.colorbar, ...bar } }),
      xaxis: x,
      yaxis: y,
      showlegend: false,
    }));
  });
  for (const entry of entries) {
    const { colour, dash, width, symbol } = lookOf(entry);
    data.push({
      name: plain(entry.key + (entry.inPython ? " †" : "")),
      x: [null],
      y: [null],
      mode: isMarked(sweep, view, entry) ? "markers" : "lines",
      line: { color: colour, dash, width },
      marker: { color: colour, symbol, size: 9 },
    });
  }
  return [
    { data, layout },
    { format: "png", width: across + margin.l + beside, height, scale: 2 },
  ];
}
