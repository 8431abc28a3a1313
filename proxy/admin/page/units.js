function scaled(value, unit) {
  const prefixes = ["", "k", "M", "G", "T", "P"];
  while (value >= 999.5 && prefixes.length > 1) {
    value /= 1000;
    prefixes.shift();
  }
  return `${value.toFixed(value < 9.95 && prefixes[0] ? 1 : 0)} ${prefixes[0]}${unit}`;
}

export const size = (bytes) => scaled(bytes, "B");
export const rate = (bitsPerSecond) => scaled(bitsPerSecond, "bps");
export const count = (number) => number.toLocaleString("en");
export const percent = (part, whole = 1) => (whole ? `${Math.round((100 * part) / whole)}%` : "–");

export function duration(seconds) {
  const [length, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([of]) => seconds >= 2 * of) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

/** All ways of transrating count as one source. */
export const sourceOf = (detail) => (detail.endsWith("-transrate") ? "transrated" : detail);
