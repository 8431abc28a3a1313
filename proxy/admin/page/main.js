// Asks the node for its status every second, and hands that to each part of the page.

import { byId, element, row } from "./dom.js";
import { showBudget, showCache, showPlan } from "./gauges.js";
import { showMap } from "./map.js";
import { showTraffic } from "./traffic.js";
import { count, duration, size } from "./units.js";

let earlier;

async function ask(path) {
  // A URL that holds a password cannot be fetched, and the page's own may.
  const response = await fetch(new URL(path, location.origin + location.pathname));
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

async function showStatus() {
  const now = { status: await ask("status"), time: performance.now() / 1000 };
  const before = earlier ?? { ...now, time: 0 };
  const { status } = (earlier = now);
  const perSecond = (read) => Math.max(read(status) - read(before.status), 0) / (now.time - before.time);
  const rateOf = (readBytes) => 8 * perSecond(readBytes);
  document.title = byId("name").textContent = `Reelmesh: ${status.name}`;
  say(`version ${status.version}, up ${duration(status.uptime)}, ${count(status.connections)} connections`);
  showTraffic(status, rateOf);
  showMap(status, rateOf);
  showCache(status);
  showBudget(status, perSecond);
  showPlan(status);
}

async function showTopVideos() {
  const rows = (await ask("top")).map(({ video, bytes }) => row([video, size(bytes)]));
  byId("top").replaceChildren(...(rows.length ? rows : [row(["None has been watched yet.", ""])]));
}

async function explain(url) {
  const paragraphs = (sentences) => sentences.map((it) => element("p", {}, ...withCode(it)));
  try {
    const accounts = await ask(`explain?${new URLSearchParams({ url })}`);
    return accounts.flatMap((it) => [
      element("h3", {}, `The last miss of ${it.url}, whose origin is ${it.origin}`),
      ...paragraphs(it.last_miss),
      element("h3", {}, "Now"),
      ...paragraphs(it.now),
    ]);
  } catch (error) {
    return [element("p", { className: "error" }, error.message)];
  }
}

const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));

function say(text, className = "") {
  Object.assign(byId("title"), { textContent: text, className });
}

async function repeat(seconds, show) {
  await show().catch((error) => say(`The node does not answer (${error.message}).`, "error"));
  setTimeout(repeat, seconds * 1000, seconds, show);
}

byId("ask").onsubmit = async (event) => {
  event.preventDefault();
  byId("why").replaceChildren(...(await explain(byId("url").value)));
};
repeat(1, showStatus);
repeat(10, showTopVideos);
