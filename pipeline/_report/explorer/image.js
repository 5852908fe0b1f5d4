// All panels of a view as one figure, which explains itself once it is saved as an image.

import { chartOf, lookOf, plain } from "./charts.js";

const LINE_HEIGHT = 21;
const CHARACTER_WIDTH = 7;

const wrapped = (text, length) =>
  text.match(new RegExp(`\\S.{0,${length}}(?=\\s|$)|\\S{${length}}`, "g")) ?? [];

// `heading` says what is drawn, and at which fixed values.
export function combined(sweep, view, { panels, legend }, heading) {
  const entries =
    view.show === "heatmap" ? [] : legend.filter(({ key }) => !view.hidden.includes(key));
  const columns = Math.min(panels.length, 3);
  const rows = Math.ceil(panels.length / columns);
  const [across, up] = panels.length > 1 ? [440 * columns, 330 * rows] : [760, 480];
  const beside = 120 + CHARACTER_WIDTH * Math.max(0, ...entries.map(({ key }) => key.length));
  const lines = wrapped(heading, Math.floor(across / CHARACTER_WIDTH));
  const margin = { l: 80, r: beside, t: 50 + LINE_HEIGHT * lines.length, b: 70, autoexpand: false };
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
    const chart = chartOf(sweep, view, panel);
    const [x, y] = ["x", "y"].map((letter) => letter + (i ? i + 1 : ""));
    const [column, row] = [i % columns, rows - 1 - Math.floor(i / columns)];
    const share = view.show === "heatmap" ? 0.6 : 0.78;
    const sides = [column, column + (columns > 1 ? share : 1)].map((end) => end / columns);
    const ends = [row, row + 0.7].map((end) => Math.min(end / (rows - 0.3), 1));
    layout[`xaxis${x.slice(1)}`] = { ...chart.layout.xaxis, domain: sides, anchor: y };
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
    const { colour, dash, width } = lookOf(entry);
    const line = { color: colour, dash, width };
    data.push({ name: plain(entry.key), x: [null], y: [null], mode: "lines", line });
  }
  return [
    { data, layout },
    { format: "png", width: across + margin.l + beside, height, scale: 2 },
  ];
}
