// Wires the player to the page.

import { byId, element } from "./shared/dom.js";
import { Ledger } from "./ledger.js";
import { Player } from "./player.js";
import { download, loadRungs } from "./playlists.js";
import { Timeline } from "./timeline.js";

const HINTS = [
  "The first viewing comes from the origin. Now watch at another node.",
  "What any node holds needs no origin. Now choose a lower rung: the nodes make it from the one they have.",
  "Each click on a node starts a new viewing there. Purge to begin again.",
];

function say(text, className = "") {
  Object.assign(byId("notice"), { textContent: text, className });
}

function fail(error) {
  say(`${error.message}. If the demo is still running, reload the page.`, "error");
}

/** A row of buttons of which one is pressed. Returns the function that presses one. */
function picker(id, choices, labelOf, onPick) {
  const buttons = choices.map((choice) => element("button", { onclick: () => pick(choice) }, labelOf(choice)));
  function pick(chosen) {
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", choices[index] === chosen));
    onPick(chosen);
  }
  byId(id).append(...buttons);
  return pick;
}

async function main() {
  const demo = await (await download("demo.json")).json();
  byId("title").textContent = demo.title;
  byId("delay").textContent = demo.originDelayMs;

  // A node learns a video's rungs from the playlists that pass through it.
  let rungs;
  for (const node of demo.nodes) rungs = await loadRungs(node.url + demo.playlistPath);
  if (!window.MediaSource?.isTypeSupported(rungs[0].type)) {
    return say("This browser cannot play H.264 through Media Source Extensions.", "error");
  }
  const video = document.querySelector("video");
  const ledger = new Ledger();
  const player = new Player(video, (arrival) => {
    ledger.add(arrival);
    timeline.mark(arrival);
  });
  const timeline = new Timeline(video, rungs, (rung, seconds) => {
    video.currentTime = seconds;
    pickRung(rung);
  });
  const pickRung = picker("rungs", rungs, (rung) => rung.name, (rung) => {
    timeline.follow(rung);
    player.switchTo(rung);
  });
  const pickNode = picker("nodes", demo.nodes, (node) => `Watch at ${node.name}`, (node) => {
    const viewing = ledger.startViewing(node.name);
    Object.assign(byId("status"), { href: node.statusUrl, textContent: `Status page of node ${node.name}` });
    timeline.clear();
    player.startAt(node.url);
    say(HINTS[Math.min(viewing, HINTS.length) - 1]);
  });

  async function purge() {
    await download("purge", { method: "POST" });
    say("One purge has emptied all three caches. The next viewing goes back to the origin.");
  }

  Object.assign(byId("purge"), { onclick: () => purge().catch(fail), disabled: false });
  video.onerror = () => fail(video.error);
  pickRung(rungs[0]);
  pickNode(demo.nodes[0]);
  await player.run();
}

main().catch(fail);
