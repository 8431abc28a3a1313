// The cluster as this node sees it: itself on the left, and a column for each further hop.

import { byId, shape } from "./dom.js";
import { percent, rate } from "./units.js";

const WIDTH = 600;
const MARGIN = 70;
const ROW = 64;
const NEARLY_FULL = 0.8;

export function showMap(status, rateOf) {
  const { origins, links } = status.cluster?.map ?? alone(status);
  const columns = byDistance(status.name, links);
  const height = ROW * Math.max(3, ...columns.map((column) => column.length));
  const places = new Map(
    columns.flatMap((column, x) =>
      column.map((name, y) => [
        name,
        { x: MARGIN + (x * (WIDTH - 2 * MARGIN)) / (columns.length - 1 || 1), y: ((y + 0.5) * height) / column.length },
      ]),
    ),
  );
  const drawn = links.filter((ends) => ends.every((end) => places.has(end)));
  byId("map").setAttribute("viewBox", `0 0 ${WIDTH} ${height + 10}`);
  byId("map").replaceChildren(
    ...drawn.map((ends) => drawLink(ends.map((end) => places.get(end)), loadOf(ends, status, origins, rateOf))),
    ...[...places].map(([name, place]) => drawNode(name, place, status, origins)),
  );
}

const alone = (status) => ({ origins: ["origin"], links: [[status.name, "origin"]] });

function byDistance(start, links) {
  const seen = new Set([start]);
  const columns = [[start]];
  for (;;) {
    const neighbours = columns.at(-1).flatMap((name) => links.filter((ends) => ends.includes(name)).flat());
    const next = neighbours.filter((name) => !seen.has(name) && seen.add(name));
    if (!next.length) return columns;
    columns.push(next);
  }
}

/** The busier direction of a link with a capacity; of any other, what this node itself moves over it. */
function loadOf(ends, status, origins, rateOf) {
  const known = status.cluster?.links.filter((it) => ends.includes(it.from) && ends.includes(it.to)) ?? [];
  if (known.length) return known.reduce((a, b) => (a.utilization >= b.utilization ? a : b));
  if (!ends.includes(status.name)) return null;
  const other = ends.find((end) => end !== status.name);
  const moved = (it) => {
    const peer = it.cluster?.peers.find((each) => each.name === other);
    if (peer) return peer.bytes_in + peer.bytes_out;
    return origins.includes(other) ? it.origins.reduce((sum, origin) => sum + origin.bytes, 0) : 0;
  };
  return { rate: rateOf(moved) };
}

function drawLink([a, b], load) {
  const state = load?.utilization > NEARLY_FULL ? "full" : load?.rate ? "busy" : "";
  const text = load?.rate ? rate(load.rate) + (load.utilization ? `, ${percent(load.utilization)}` : "") : "";
  return shape(
    "g",
    {},
    shape("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, class: state }),
    shape("text", { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 - 6, class: "load" }, text),
  );
}

function drawNode(name, { x, y }, status, origins) {
  const peer = status.cluster?.peers.find((it) => it.name === name);
  const source = name === status.name ? "local" : peer ? "peer" : origins.includes(name) ? "origin" : "router";
  const trouble = peer && (peer.health !== "up" ? peer.health : !peer.same_topology && "another topology");
  return shape(
    "g",
    { "data-source": source, class: trouble ? "error" : "" },
    shape("circle", { cx: x, cy: y, r: source === "router" ? 5 : 10 }),
    shape("text", { x, y: y + 26, "text-anchor": "middle" }, trouble ? `${name}: ${trouble}` : name),
  );
}
