// A view: its choices, the one that the page opens on, and the address that holds it.

export const ZOOMS = ["x from", "x to", "y from", "y to"];

// For each choice: its label, its options, and the kinds of view that have it.
export function choicesOf(sweep) {
  const words = (options) => options.map(({ word, label }) => [word, label]);
  const axisOptions = sweep.axes.map(({ name, title }) => [name, title]);
  const scales = [
    ["linear", "linear"],
    ["log", "logarithmic"],
  ];
  return {
    show: [
      "Show",
      [
        ["curves", "curves"],
        ["against", "against one axis"],
        ["heatmap", "heat map"],
        ["table", "table"],
      ],
      /./,
    ],
    curve: ["Of", words(sweep.curves), /curves/],
    along: ["Against", words(sweep.alongs), /curves/],
    measure: ["Of", words(sweep.quantities), /against|heatmap/],
    x: ["Against", axisOptions, /against|heatmap/],
    y: ["And", axisOptions, /heatmap/],
    colour: ["Colour by", axisOptions, /curves|against/],
    panel: ["Split by", [["", "nothing"], ...axisOptions], /./],
    xscale: ["x scale", scales, /curves|against/],
    yscale: ["Scale of the values", scales, /curves|against|heatmap/],
    band: [
      "Band",
      [
        ["range", "all seeds"],
        ["quartiles", "quartiles"],
        ["none", "none"],
      ],
      /curves|against/,
    ],
  };
}

export function naturalScales(sweep, { show, curve, measure, x }) {
  const isCurves = show === "curves";
  const { log } = (isCurves ? sweep.curves : sweep.quantities).find(
    ({ word }) => word === (isCurves ? curve : measure),
  );
  const { values } = sweep.axis[x];
  const isWide = isCurves
    ? sweep.opening.logSteps
    : values[0] > 0 && values.at(-1) >= 20 * values[0];
  return { xscale: isWide ? "log" : "linear", yscale: log ? "log" : "linear" };
}

// `only` has the values that each fixed axis keeps. The page itself has fixed those in `held`.
export function openingView(sweep) {
  const { measure, only } = sweep.opening;
  const view = {
    ...structuredClone(sweep.opening),
    held: Object.keys(only),
    hidden: [],
    zoom: {},
    sort: measure,
    descending: false,
    unknown: [],
  };
  return { ...view, ...naturalScales(sweep, view) };
}

// The address names values and not their places, so that it outlives a grid that grows.
export function addressOf(sweep, view) {
  const address = new URLSearchParams(Object.keys(choicesOf(sweep)).map((key) => [key, view[key]]));
  for (const [name, kept] of Object.entries(view.only)) {
    for (const code of kept) address.append(`only.${name}`, sweep.axis[name].values[code]);
  }
  for (const name of view.held) address.append("held", name);
  for (const key of view.hidden) address.append("hide", key);
  for (const [key, value] of Object.entries(view.zoom)) address.set(key, value);
  address.set(view.descending ? "descending" : "sort", view.sort);
  return `#${address}`;
}

// The view at an address. What this sweep does not have is listed in `unknown`.
export function viewAt(sweep, hash) {
  const address = new URLSearchParams(hash.slice(1));
  if (!hash.slice(1)) return openingView(sweep);
  const view = { ...openingView(sweep), only: {}, held: [] };
  const choices = new Map(Object.entries(choicesOf(sweep)));
  const sorts = ["dataset", "setting", "unfinished", ...sweep.quantities.map(({ word }) => word)];
  const given = {};
  for (const [key, text] of address) {
    const axis = sweep.axes.find(({ name }) => key === `only.${name}`);
    const code = axis?.values.findIndex((value) => String(value) === text);
    if (choices.get(key)?.[1].some(([value]) => value === text)) given[key] = text;
    else if (code >= 0) view.only[axis.name] = [...(view.only[axis.name] ?? []), code];
    else if (ZOOMS.includes(key) && text && Number.isFinite(+text)) view.zoom[key] = +text;
    else if (["sort", "descending"].includes(key) && sorts.includes(text))
      Object.assign(view, { sort: text, descending: key === "descending" });
    else if (key === "hide") view.hidden.push(text);
    else if (key !== "held") view.unknown.push(`${key.replace(/^only\./, "")} = ${text}`);
  }
  view.held = Object.keys(view.only).filter((name) => address.getAll("held").includes(name));
  return { ...view, ...naturalScales(sweep, { ...view, ...given }), ...given };
}
