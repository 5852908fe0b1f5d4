// How numbers are written, and where an axis has its ticks.

const MOST_DIGITS = 7; // The page holds no more.
const LEAST_GAP = 0.08; // Between two ticks, as a share of the axis.

export const shortNumber = (value, digits = 3) => {
  const size = Math.abs(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : "×";
  if (size >= 1e9 || (size && size < 1e-3)) return value.toExponential(digits - 1);
  const isWhole = size >= 10 ** (digits - 1);
  return (isWhole ? value : +value.toPrecision(digits)).toLocaleString("en", {
    maximumFractionDigits: isWhole ? 0 : 12,
  });
};

// As `shortNumber`, but with k and M, so that it fits a cell of a heat map.
export const cellNumber = (value, digits) =>
  Math.abs(value) >= 1e4 && Math.abs(value) < 1e9
    ? value
        .toLocaleString("en", { notation: "compact", maximumSignificantDigits: digits })
        .replace("K", "k")
    : shortNumber(value, digits);

export const extent = (values) =>
  values.reduce(
    ([least, most], value) =>
      Number.isFinite(value) ? [Math.min(least, value), Math.max(most, value)] : [least, most],
    [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY],
  );

// The digits that tell these values apart, and show none that is below 1 as 1.
export function digitsFor(values) {
  const [least, most] = extent(values);
  const [, nearlyAll] = extent(values.filter((value) => value > 0.999 && value < 1));
  const gap = Math.min((most - least) / 10 || Number.POSITIVE_INFINITY, 1 - nearlyAll);
  const needed = Math.ceil(Math.log10(Math.abs(most) / gap));
  return needed > 3 ? Math.min(needed, MOST_DIGITS) : 3;
}

// Of these ascending values, those whose labels have room on an axis over this range.
export function spaced(values, [least, most], type) {
  const place = type === "log" ? Math.log10 : (value) => value;
  const gap = LEAST_GAP * (place(most) - place(least));
  const kept = [];
  for (const value of values.filter((one) => least <= one && one <= most)) {
    if (!kept.length || place(value) - place(kept.at(-1)) >= gap) kept.push(value);
  }
  return kept;
}

const tickText = (value) =>
  value >= 1e-3 && value < 1e6
    ? shortNumber(value, MOST_DIGITS)
    : value
        .toExponential()
        .replace(
          /^(?:1|(.+))e\+?(.+)/,
          (_, digits, power) =>
            `${digits ? `${digits}×` : ""}10<sup>${power.replace("-", "−")}</sup>`,
        );

// The ticks of a logarithmic axis. Plotly's own would label 20 as "2×10", or just as "2".
export function logTicks([least, most]) {
  const decades = Math.log10(most / least);
  if (!(least > 0 && decades < 3)) return { dtick: Math.ceil(decades / 7) || 1 };
  const found = [];
  if (decades > 0.7) {
    for (let power = Math.floor(Math.log10(least)); 10 ** power <= most; power++)
      found.push(...[1, 2, 5].map((digit) => +`${digit}e${power}`));
  } else {
    const room = (most - least || most) / 5;
    const unit = 10 ** Math.floor(Math.log10(room));
    const step = unit * [1, 2, 5, 10].find((size) => size * unit >= room * 0.999);
    for (let count = Math.floor(least / step); count <= most / step + 1; count++)
      found.push(+(count * step).toPrecision(12));
  }
  const tickvals = found.filter((value) => value > 0);
  return { tickvals, ticktext: tickvals.map(tickText) };
}
