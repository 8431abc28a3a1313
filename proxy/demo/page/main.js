// Wires the player to the page.

import { byId, element } from "./dom.js";
import { Ledger } from "./ledger.js";
import { Player } from "./player.js";
import { download, loadRungs } from "./playlists.js";
import { Timeline } from "./timeline.js";

function say(text, className = "") {
  Object.assign(byId("notice"), { textContent: text, className });
}

function fail(error) {
  say(`${error.message}. If the demo is still running, reload the page.`, "error");
}

async function main() {
  const demo = await (await download("demo.json")).json();
  byId("title").textContent = demo.title;
  byId("delay").textContent = demo.originDelayMs;
  byId("metrics").href = demo.metricsUrl;

  const rungs = await loadRungs(demo.playlistUrl);
  if (!window.MediaSource?.isTypeSupported(rungs[0].type)) {
    return say("This browser cannot play H.264 through Media Source Extensions.", "error");
  }
  const video = document.querySelector("video");
  const ledger = new Ledger();
  const timeline = new Timeline(video, rungs, (rung, seconds) => {
    video.currentTime = seconds;
    choose(rung);
  });
  const player = new Player(video, rungs[0], (arrival) => {
    ledger.add(arrival);
    timeline.mark(arrival);
  });
  const pickers = rungs.map((rung) => element("button", { onclick: () => choose(rung) }, rung.name));

  function choose(rung) {
    pickers.forEach((picker, index) => picker.setAttribute("aria-pressed", rungs[index] === rung));
    timeline.follow(rung);
    player.switchTo(rung);
  }

  function watchAgain() {
    ledger.startViewing();
    timeline.clear();
    player.restart();
    say("Playing as a new viewer would. Whatever the node has kept comes from its cache.");
  }

  async function purge() {
    await download("purge", { method: "POST" });
    say("The cache is empty. Watch again to see the node go back to the origin.");
  }

  byId("rungs").append(...pickers);
  Object.assign(byId("again"), { onclick: watchAgain, disabled: false });
  Object.assign(byId("purge"), { onclick: () => purge().catch(fail), disabled: false });
  video.onerror = () => fail(video.error);
  choose(rungs[0]);
  ledger.startViewing();
  say("The first viewing fills the node's cache. Watch again to see it pay off.");
  await player.run();
}

main().catch(fail);
