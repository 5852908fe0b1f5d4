// The page: its controls, and what it shows and saves.

import { addressOf, choicesOf, naturalScales, openingView, viewAt, ZOOMS } from "./address.js";
import { chartOf, isMarked, lookOf, named } from "./charts.js";
import { combined } from "./image.js";
import { digitsFor, shortNumber } from "./numbers.js";
import {
  arrange,
  distinguishing,
  drawnAxes,
  isLevel,
  loadSweep,
  pointsOf,
  selectedRows,
} from "./sweep.js";

const MOST_TABLE_ROWS = 500;
const CHART_OPTIONS = {
  displayModeBar: false,
  showTips: false,
  doubleClick: "autosize",
};

const sweep = await loadSweep();
const byId = (id) => document.getElementById(id);

// Children are added as nodes or as text, and so never as markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const CHOICES = choicesOf(sweep);
let view = viewAt(sweep, location.hash);
let drawing = 0;

const rolesIn = (one) =>
  ["x", "y", "colour", "panel"]
    .filter((key) => CHOICES[key][2].test(one.show))
    .map((key) => one[key]);

function release() {
  for (const name of view.held.splice(0)) delete view.only[name];
}

// A new arrangement frees what the page has fixed, and any axis that gets a role. Only an axis that
// has just lost its role is held at one value, if it would multiply the lines.
function choose(key, value) {
  const [before, shownBefore] = [rolesIn(view), view.show];
  view[key] = value;
  if (key !== "band") view.zoom = {};
  if (!/scale|band|colour|panel/.test(key)) Object.assign(view, naturalScales(sweep, view));
  if (view.show === "heatmap" && view.x === view.y)
    view.y = sweep.axes.find(({ name }) => name !== view.x).name;
  if (view.show === shownBefore && rolesIn(view).join() === before.join()) return;
  release();
  view.hidden = [];
  if (view.show === "table") return;
  const roles = rolesIn(view)
    .filter(Boolean)
    .map((name) => sweep.axis[name]);
  for (const axis of roles.filter(({ name }) => !before.includes(name))) {
    for (const name of [axis.name, ...axis.covers])
      if (view.only[name]?.length === 1) delete view.only[name];
  }
  for (const name of before) {
    const rows = selectedRows(sweep, view);
    if (view.only[name] || !distinguishing(sweep, rows, roles).some((axis) => axis.name === name))
      continue;
    const counts = sweep.axis[name].values.map(
      (_, code) => rows.filter((row) => row.at[name] === code).length,
    );
    view.only[name] = [counts.indexOf(Math.max(...counts))];
    view.held.push(name);
  }
}

// The reader's own choice of values goes before the page's.
function keepOnly(name, codes) {
  Object.assign(view, { zoom: {}, held: view.held.filter((other) => other !== name) });
  if (codes.length) view.only[name] = codes;
  else delete view.only[name];
  if (!selectedRows(sweep, view).length) release();
}

const changing = (change) => (event) => {
  change(event.target);
  view.unknown = [];
  const address = addressOf(sweep, view);
  if (address !== location.hash) history.pushState(null, "", address);
  show();
};

function buildControls() {
  for (const [key, [label, options]] of Object.entries(CHOICES)) {
    const onchange = changing(({ value }) => choose(key, value));
    const select = element(
      "select",
      { name: key, onchange },
      ...options.map(([value, text]) => new Option(text, value)),
    );
    byId("choices").append(element("label", {}, element("span", {}, label), select));
  }
  for (const { name, texts } of sweep.axes.filter(({ values }) => values.length > 1)) {
    const boxes = texts.map(() => element("input", { type: "checkbox" }));
    const onchange = changing(() =>
      keepOnly(
        name,
        boxes.flatMap((box, code) => (box.checked ? [code] : [])),
      ),
    );
    const list = element(
      "div",
      { onchange },
      ...texts.map((text, code) => element("label", {}, boxes[code], " ", text)),
    );
    const menu = element("details", { className: "menu" }, element("summary"), list);
    menu.dataset.axis = name;
    byId("filters").append(menu);
  }
  for (const name of ZOOMS) {
    const onchange = changing(({ value }) =>
      value === "" ? delete view.zoom[name] : Object.assign(view.zoom, { [name]: +value }),
    );
    byId("zoom").lastElementChild.append(
      element("label", {}, name, element("input", { type: "number", step: "any", name, onchange })),
    );
  }
}

function updateControls() {
  for (const select of byId("choices").querySelectorAll("select")) {
    select.value = view[select.name];
    select.parentElement.style.display = CHOICES[select.name][2].test(view.show) ? "" : "none";
  }
  for (const menu of byId("filters").children) {
    const { name, title, texts } = sweep.axis[menu.dataset.axis];
    const kept = view.only[name] ?? [];
    const chosen =
      kept.length > 3 ? `${kept.length} values` : kept.map((code) => texts[code]).join("; ");
    menu.firstElementChild.textContent = `${title}: ${chosen || "all"}`;
    menu.classList.toggle("fixed", kept.length > 0);
    for (const [code, box] of menu.querySelectorAll("input").entries())
      box.checked = kept.includes(code);
  }
  for (const input of byId("zoom").querySelectorAll("input"))
    input.value = view.zoom[input.name] ?? "";
  byId("image").disabled = view.show === "table";
}

function legendButton(entry) {
  const { colour, pattern, width, character } = lookOf(entry);
  const isShown = !view.hidden.includes(entry.key);
  const onclick = changing(() => {
    view.hidden = isShown
      ? [...view.hidden, entry.key]
      : view.hidden.filter((key) => key !== entry.key);
  });
  const button = element("button", {
    type: "button",
    value: entry.key,
    ariaPressed: String(isShown),
    onclick,
  });
  button.innerHTML = isMarked(sweep, view, entry)
    ? `<span aria-hidden="true" style="color: ${colour}">${character} </span>`
    : `<svg width="44" height="8" aria-hidden="true"><path d="M0 4H44" stroke="${colour}" stroke-width="${width + 0.5}" stroke-dasharray="${pattern}"/></svg>`;
  button.append(entry.key + (entry.inPython ? " †" : ""));
  return button;
}

// The columns of the table view, and its rows in their order.
function tableOf() {
  const rows = selectedRows(sweep, view);
  const columns = [
    ...["dataset", "setting"].map((name) => ({
      word: name,
      label: sweep.axis[name].title,
      cell: (row) =>
        sweep.axis[name].texts[row.at[name]] + (name === "setting" && row.inPython ? " †" : ""),
      rank: (row) => row.at[name],
    })),
    ...sweep.quantities.map(({ word, label }) => ({
      word,
      label,
      cell: (row) => sweep.number(row, word, "range")[0],
    })),
    {
      word: "unfinished",
      label: "did not finish",
      cell: (row) => row.failures,
      rank: (row) => Number.parseInt(row.failures, 10) || 0,
    },
  ];
  const by = columns.find(({ word }) => word === view.sort) ?? columns[0];
  const ranked = rows.map((row) => [(by.rank ?? by.cell)(row), row]);
  const isLast = (value) => !Number.isFinite(value);
  const group = (row) => row.at[view.panel] ?? Number.MAX_SAFE_INTEGER;
  ranked.sort(
    ([a, first], [b, second]) =>
      group(first) - group(second) ||
      isLast(a) - isLast(b) ||
      (view.descending ? b - a : a - b) ||
      0,
  );
  return { columns, rows: ranked.map(([, row]) => row) };
}

function showTable() {
  const { columns, rows } = tableOf();
  const heads = columns.map(({ word, label, rank }) => {
    const onclick = changing(() =>
      Object.assign(view, { descending: view.sort === word && !view.descending, sort: word }),
    );
    const ariaSort = view.sort === word ? ["ascending", "descending"][+view.descending] : "none";
    return element(
      "th",
      { scope: "col", ariaSort, className: rank ? "" : "number" },
      element("button", { type: "button", value: word, onclick }, label),
    );
  });
  const digits = columns.map(({ cell, rank }) => rank || digitsFor(rows.map(cell)));
  const lines = rows.slice(0, MOST_TABLE_ROWS).map((row) => {
    const cells = columns.map(({ cell, rank }, i) =>
      element(
        "td",
        { className: rank ? "" : "number" },
        rank ? cell(row) : shortNumber(cell(row), digits[i]),
      ),
    );
    return element("tr", { className: row.failures ? "unfinished" : "" }, ...cells);
  });
  const table = element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...heads)),
    element("tbody", {}, ...lines),
  );
  byId("panels").replaceChildren(element("div", { className: "scroll", tabIndex: 0 }, table));
  const cut =
    rows.length > MOST_TABLE_ROWS &&
    `The first ${MOST_TABLE_ROWS} of ${rows.length} rows are shown. The CSV has all.`;
  return { legend: [], notes: [cut], rows, panels: [] };
}

// A drag in one panel zooms them all, and a double click undoes that.
function followZoom(chart, change) {
  const zoom = { ...view.zoom };
  for (const key of ZOOMS) {
    const name = `${key[0]}axis`;
    const end = change[`${name}.range[${+key.endsWith("to")}]`];
    if (change[`${name}.autorange`]) delete zoom[key];
    if (end === undefined) continue;
    const { type } = chart.layout[name];
    const values = chart.layout.meta.cells[name];
    if (values) zoom[key] = values[Math.min(Math.max(Math.round(end), 0), values.length - 1)];
    else zoom[key] = +(type === "log" ? 10 ** end : end).toPrecision(5);
  }
  if (JSON.stringify(zoom) !== JSON.stringify(view.zoom))
    changing(() => Object.assign(view, { zoom }))({});
}

// Under a finger, a drag must scroll the page.
const isTouched = () => matchMedia("(pointer: coarse)").matches;

const nextFrame = () => new Promise((resolve) => setTimeout(resolve, 16));

async function drawPanels(panels, turn) {
  const holder = byId("panels");
  holder.querySelector(".scroll")?.remove();
  while (holder.children.length < panels.length)
    holder.append(element("section", {}, element("h2"), element("div", { className: "chart" })));
  const charts = panels.map((panel, i) => {
    holder.children[i].firstElementChild.textContent = panel.title;
    return [holder.children[i].lastElementChild, panel.chart];
  });
  const sizes = charts.map(([chart]) => chart.getBoundingClientRect());
  const isInView = ({ top, bottom }) => bottom > 0 && top < innerHeight;
  const order = charts.map((_, i) => i).sort((a, b) => isInView(sizes[b]) - isInView(sizes[a]));
  for (const i of order) {
    const [chart, drawn] = charts[i];
    if (!isInView(sizes[i])) await nextFrame(); // What is in view shows first, and the page stays alive.
    if (turn !== drawing) return;
    const { data, layout } = drawn;
    const isNew = !chart.on;
    await Plotly.react(
      chart,
      data,
      {
        ...layout,
        dragmode: !isTouched() && "zoom",
        width: sizes[i].width,
        height: sizes[i].height,
      },
      CHART_OPTIONS,
    );
    if (isNew) chart.on("plotly_relayout", (change) => followZoom(chart, change));
    if (i === sizes.findLastIndex(isInView)) dispatchEvent(new Event("drawn"));
  }
}

function dropPanels(kept) {
  for (const section of [...byId("panels").querySelectorAll("section")].slice(kept)) {
    Plotly.purge(section.lastElementChild);
    section.remove();
  }
}

const isMedian = () =>
  view.show === "curves" || (view.band === "quartiles" && view.show !== "table");

function captionOf(rows) {
  if (!rows.length) return "No run has all these values.";
  const of = view.show === "heatmap" ? ` of ${named(sweep.quantities, view.measure).label}` : "";
  const zoom =
    view.show === "table"
      ? "Choose a heading to sort."
      : isTouched()
        ? "To zoom, use the fields at the foot."
        : "Drag to zoom, and double-click to go back.";
  const held = view.held.map((name) => sweep.axis[name].phrases[view.only[name][0]]).join(" and ");
  return `${isMedian() ? "Medians" : "Means"}${of} over the seeds${held && `, at ${held}`}. ${keyOf(rows)} ${zoom}`;
}

// What the signs in a view mean.
function keyOf(rows) {
  const above = view.show === "against" ? ", and has no value if it stands above the lines" : "";
  const hasLevel = rows.some((row) => isLevel(view, row));
  return [
    `× marks runs that did not finish${above}.`,
    hasLevel && `A level line without marks is a setting that has no ${sweep.axis[view.x].title}.`,
    rows.some((row) => row.inPython) &&
      "† takes its steps in Python, so its time does not compare with the others'.",
  ]
    .filter(Boolean)
    .join(" ");
}

// Why the numbers of a view may not rank its settings.
const cautionsOf = () => [
  ...(view.show === "curves"
    ? [...sweep.notes, sweep.cautions[view.along]]
    : [sweep.cautions[view.measure]]),
  sweep.cautions[""],
];

// The folder of the results. The store keeps no full path, and has "." for one: this page's folder.
function folder() {
  if (sweep.folder !== "." || location.protocol !== "file:") return sweep.folder;
  const path = decodeURIComponent(location.pathname).replace(/\/[^/]*$/, "");
  return path.replace(/^\/(?=[A-Za-z]:)/, "");
}

// Python for the first panel, whose rows are named by whatever has selected them.
function callOf({ panels: [panel], rows }) {
  const start = `import sketchsolve as ss\n\nruns = ss.load(${JSON.stringify(folder())})\n`;
  if (view.show === "table") return `${start}ss.table(runs, "table.tex")`;
  const shown = panel?.lines.flatMap((line) => line.rows) ?? [];
  if (!shown.length) return "";
  const only = { ...view.only };
  const candidates = [view.panel, ...sweep.axes.map(({ name }) => name).reverse()].filter(Boolean);
  for (const name of candidates) {
    const kept = [...new Set(shown.map((row) => row.at[name]))].filter((code) => code !== null);
    const passing = (filters) => selectedRows(sweep, { only: filters }).length;
    if (kept.length && passing({ ...only, [name]: kept }) < passing(only)) only[name] = kept;
  }
  const listed = (values) =>
    values.length > 1
      ? `[${values.map((v) => JSON.stringify(v)).join(", ")}]`
      : JSON.stringify(values[0]);
  const where = Object.entries(only).map(
    ([name, kept]) => `"${name}": ${listed(kept.map((code) => sweep.axis[name].values[code]))}`,
  );
  const over = drawnAxes(sweep, view).map(({ name }) => name);
  const given = [
    `runs, "${view.show}", "${view.show === "curves" ? `${view.curve}-${view.along}` : view.measure}"`,
    over.length && `over=${listed(over)}`,
    `where={${where.join(", ")}}`,
    `band="${view.band}", scale=("${view.xscale}", "${view.yscale}")`,
  ];
  const remark = rows.length > shown.length ? "  # The first panel." : "";
  return `${start}figure = ss.plot(${remark}\n${given
    .filter(Boolean)
    .map((line) => `    ${line},\n`)
    .join("")})\nfigure.savefig("figure.pdf")`;
}

async function show() {
  const turn = ++drawing;
  const main = document.querySelector("main");
  const focus = main.contains(document.activeElement) && document.activeElement.value;
  main.ariaBusy = "true";
  if (view.show === "curves") await sweep.loadCurves();
  if (turn !== drawing) return;
  if (!sweep.bands.includes(view.band) && view.band !== "none" && view.show === "curves")
    view.band = "range";
  history.replaceState(null, "", addressOf(sweep, view));
  updateControls();
  if (view.show === "table") dropPanels(0);
  const shown = view.show === "table" ? showTable() : arrange(sweep, view);
  for (const panel of shown.panels) panel.chart = chartOf(sweep, view, panel);
  const ofZoom = new Set(shown.panels.flatMap(({ chart }) => chart.notes));
  const ofLink =
    view.unknown.length &&
    `This sweep has no ${view.unknown.join(" and no ")}, so that part of the link is ignored.`;
  const notes = [ofLink, ...ofZoom, ...shown.notes, ...cautionsOf()].filter(Boolean).join(" ");
  Object.assign(byId("notes"), { textContent: notes, hidden: !notes });
  byId("caption").textContent = captionOf(shown.rows);
  byId("legend").replaceChildren(
    ...(view.show === "heatmap" ? [] : shown.legend.map(legendButton)),
  );
  byId("call").textContent = callOf(shown);
  [...main.querySelectorAll("button")].find((button) => button.value === focus)?.focus();
  if (view.show !== "table") {
    dropPanels(shown.panels.length);
    await drawPanels(shown.panels, turn);
  }
  if (turn === drawing) main.ariaBusy = "false";
}

function recordsOf() {
  if (view.show === "table") {
    const { columns, rows } = tableOf();
    return [
      columns.map(({ label }) => label),
      ...rows.map((row) => columns.map(({ cell }) => cell(row))),
    ];
  }
  const { panels, along } = arrange(sweep, view);
  const isCurves = view.show === "curves";
  const records = panels.flatMap((panel) =>
    panel.lines.flatMap((line) => {
      const record = (row, x, numbers) => [panel.title, line.key, ...x, ...numbers, row.failures];
      if (line.isLevel)
        return line.rows.map((row) =>
          record(row, [""], sweep.number(row, view.measure, view.band)),
        );
      if (view.show === "against") {
        return pointsOf(sweep, view, panel, line).map(({ code, row, numbers }) =>
          record(row, [along[0].values[code]], numbers),
        );
      }
      return line.rows.flatMap((row) => {
        if (!isCurves)
          return [
            record(
              row,
              along.map(({ name, values }) => values[row.at[name]]),
              sweep.number(row, view.measure, view.band),
            ),
          ];
        const { x, y, low, high } = sweep.curve(row, view);
        return x.map((at, i) => record(row, [at], [y[i], low[i], high[i]]));
      });
    }),
  );
  const across = isCurves ? [view.along] : along.map(({ name }) => name);
  return [
    [
      "panel",
      "line",
      ...across,
      isCurves ? view.curve : view.measure,
      "low",
      "high",
      "did not finish",
    ],
    ...records,
  ];
}

// A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
function csvCell(cell) {
  if (typeof cell === "number")
    return Number.isNaN(cell) ? "" : String(cell).replace("Infinity", "inf");
  return `"${cell.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// What a saved image shows: the quantity, the fixed values, whatever is left out, and the cautions.
function headingOf({ notes, rows }) {
  const { label } =
    view.show === "curves"
      ? named(sweep.curves, view.curve)
      : named(sweep.quantities, view.measure);
  const fixed = Object.entries(view.only).map(([name, kept]) =>
    kept.map((code) => sweep.axis[name].phrases[code]).join(" or "),
  );
  const name = document.querySelector("h1").textContent;
  const what = `${name}: ${isMedian() ? "medians" : "means"} of ${label} over the seeds`;
  const hidden = view.hidden.length && `Hidden: ${view.hidden.join("; ")}.`;
  return [
    `${what}${fixed.length ? `, at ${fixed.join("; ")}` : ""}.`,
    keyOf(rows),
    hidden,
    ...notes,
    ...cautionsOf(),
  ]
    .filter(Boolean)
    .join(" ");
}

const save = (href, download) => element("a", { href, download }).click();

byId("csv").onclick = () => {
  const text = recordsOf().map((record) => `${record.map(csvCell).join(",")}\r\n`);
  save(URL.createObjectURL(new Blob(["\ufeff", ...text], { type: "text/csv" })), "view.csv");
};
byId("image").onclick = async () => {
  const shown = arrange(sweep, view);
  if (!shown.panels.length) return;
  const figure = combined(sweep, view, shown, headingOf(shown));
  save(await Plotly.toImage(...figure), "view.png");
};
byId("reset").onclick = changing(() => {
  view = openingView(sweep);
});
byId("controls").onsubmit = (event) => event.preventDefault();
addEventListener("hashchange", () => {
  if (location.hash === addressOf(sweep, view)) return;
  view = viewAt(sweep, location.hash);
  show();
});
addEventListener("resize", show);
buildControls();
show();
