// A lane for each rung and a cell for each segment, coloured by its source. A click seeks there.

import { byId, element } from "./shared/dom.js";

const INSIDE_SEGMENT = 0.15; // Seconds past a segment's start, where the one before is not needed.

export class Timeline {
  #lanes = new Map();

  constructor(video, rungs, onPick) {
    for (const rung of rungs) {
      const cells = rung.segments.map((segment) => {
        const onclick = () => onPick(rung, segment.start + INSIDE_SEGMENT);
        const cell = element("button", { title: `Segment ${segment.number} of ${rung.name}`, onclick });
        cell.style.flex = segment.end - segment.start;
        return cell;
      });
      this.#lanes.set(rung, element("div", { className: "lane" }, ...cells));
      byId("timeline").append(element("span", {}, rung.name), this.#lanes.get(rung));
    }
    video.addEventListener("timeupdate", () => {
      byId("timeline").style.setProperty("--played", video.currentTime / video.duration);
    });
  }

  follow(playing) {
    for (const [rung, lane] of this.#lanes) lane.classList.toggle("playing", rung === playing);
  }

  mark({ rung, segment, source }) {
    this.#lanes.get(rung).children[segment.number - 1].dataset.source = source;
  }

  clear() {
    for (const cell of byId("timeline").querySelectorAll("button")) delete cell.dataset.source;
  }
}
