// The list of downloaded segments, and the totals of the present viewing.

import { byId, element } from "./dom.js";
import { SOURCES, labelOf } from "./sources.js";

const MAX_ROWS = 200;

export class Ledger {
  #viewing = 0;
  #downloads = [];

  startViewing() {
    byId("viewing").textContent = ++this.#viewing;
    for (const row of byId("segments").rows) row.className = "earlier";
    this.#downloads = [];
    this.#showTotals();
  }

  add(download) {
    const { rung, segment, source, bytes, milliseconds } = download;
    const cells = [labelOf(source), segment.number, rung.name, size(bytes), time(milliseconds)];
    byId("segments").prepend(row(source, cells));
    byId("segments").rows[MAX_ROWS]?.remove();
    this.#downloads.push(download);
    this.#showTotals();
  }

  #showTotals() {
    const sources = new Set([...Object.keys(SOURCES), ...this.#downloads.map((it) => it.source)]);
    const totals = [...sources].map((source) => total(source, this.#downloads));
    byId("totals").replaceChildren(...totals.map(totalRow));
    byId("shares").replaceChildren(...totals.map(share));
  }
}

function total(source, downloads) {
  const own = downloads.filter((it) => it.source === source);
  const sum = (field) => own.reduce((sofar, it) => sofar + it[field], 0);
  return { source, count: own.length, bytes: sum("bytes"), milliseconds: sum("milliseconds") };
}

function totalRow({ source, count, bytes, milliseconds }) {
  const figures = count ? [size(bytes), time(milliseconds / count)] : ["–", "–"];
  const made = row(source, [labelOf(source), count, ...figures]);
  made.cells[0].append(element("small", {}, SOURCES[source]?.meaning ?? ""));
  return made;
}

function share({ source, bytes }) {
  const bar = element("div");
  bar.dataset.source = source;
  bar.style.flexGrow = bytes;
  return bar;
}

function row(source, cells) {
  const made = element("tr", {}, ...cells.map((text) => element("td", {}, text)));
  made.dataset.source = source;
  return made;
}

function size(bytes) {
  return bytes < 999_500 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

function time(milliseconds) {
  return `${Math.round(milliseconds)} ms`;
}
