// Bytes sent by source: a stacked chart of the last two minutes, and the totals.

import { byId, row, shape } from "./dom.js";
import { percent, rate, size, sourceOf } from "./units.js";

const SOURCES = ["local", "peer", "transrated", "origin"];
const READINGS = 120;

const history = [];

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function totalsOf(status) {
  const sent = Object.entries(status.sent_bytes);
  return SOURCES.map((source) => sum(sent.map(([detail, bytes]) => (sourceOf(detail) === source ? bytes : 0))));
}

/** `rateOf` turns a reader of a byte counter into bits per second since the last reading. */
export function showTraffic(status, rateOf) {
  const totals = totalsOf(status);
  const rates = SOURCES.map((_, index) => rateOf((it) => totalsOf(it)[index]));
  history.push(rates);
  if (history.length > READINGS) history.shift();
  const rows = SOURCES.map((source, index) =>
    row([source, rate(rates[index]), size(totals[index]), percent(totals[index], sum(totals))], source),
  );
  byId("sources").replaceChildren(...rows);
  drawChart();
}

function drawChart() {
  const peak = Math.max(...history.map(sum));
  const left = READINGS - history.length;
  const layers = SOURCES.map((source, index) => {
    const tops = history.map((rates) => sum(rates.slice(0, index + 1)) / (peak || 1));
    const steps = tops.map((top) => `V${1 - top}h1`).join("");
    return shape("path", { "data-source": source, d: `M${left},1${steps}V1Z` });
  });
  byId("chart").setAttribute("viewBox", `0 0 ${READINGS} 1`);
  byId("chart").replaceChildren(...layers.reverse());
  byId("scale").textContent = `The last two minutes; peak ${rate(peak)}`;
}
