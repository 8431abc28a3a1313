// The list of downloaded segments, and the totals of the present viewing.

import { byId, element, row } from "./shared/dom.js";
import { size } from "./shared/units.js";
import { SOURCES } from "./sources.js";

const MAX_ROWS = 200;

export class Ledger {
  #viewing = 0;
  #downloads = [];

  /** Returns the viewing's number. */
  startViewing(node) {
    byId("viewing").textContent = `${++this.#viewing}, at node ${node}`;
    for (const earlier of byId("segments").rows) earlier.className = "earlier";
    this.#downloads = [];
    this.#showTotals();
    return this.#viewing;
  }

  add(download) {
    const { rung, segment, detail, source, bytes, milliseconds } = download;
    const cells = [detail, segment.number, rung.name, size(bytes), time(milliseconds)];
    byId("segments").prepend(row(cells, source));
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
  const made = row([source, count, ...figures], source);
  made.cells[0].append(element("small", {}, SOURCES[source] ?? ""));
  return made;
}

function share({ source, bytes }) {
  const bar = element("div");
  bar.dataset.source = source;
  bar.style.flexGrow = bytes;
  return bar;
}

function time(milliseconds) {
  return `${Math.round(milliseconds)} ms`;
}
