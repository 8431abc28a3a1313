// A Media Source player. One loop owns the buffer; everything else only changes what that loop wants next.

import { download } from "./playlists.js";
import { sourceOf } from "./shared/units.js";
import { detailOf } from "./sources.js";

const SECONDS_AHEAD = 4; // Short, so that segments arrive while you watch.
const SECONDS_BEHIND = 0.1; // Sound and picture are not cut at quite the same instant.

export class Player {
  #video;
  #node;
  #rung;
  #onSegment;
  #media = new MediaSource();
  #buffer;
  #initialisedFor = null;
  #held = new Set();
  #mustEmpty = false;
  #viewing = new AbortController();
  #wake = () => {};

  /** `onSegment` hears of each download: `{rung, segment, detail, source, bytes, milliseconds}`. */
  constructor(video, onSegment) {
    this.#video = video;
    this.#onSegment = onSegment;
    for (const event of ["timeupdate", "seeking", "waiting"]) video.addEventListener(event, () => this.#wake());
  }

  /** Feeds the video for as long as the page lives. Rejects if a segment cannot be had. */
  async run() {
    this.#video.src = URL.createObjectURL(this.#media);
    await nextEvent(this.#media, "sourceopen");
    this.#media.duration = this.#rung.segments.at(-1).end;
    this.#buffer = this.#media.addSourceBuffer(this.#rung.type);
    for (;;) {
      try {
        await this.#step();
      } catch (error) {
        if (error.name !== "AbortError") throw error;
      }
    }
  }

  /** Segments of the new rung overwrite the buffer, so the picture never stops. */
  switchTo(rung) {
    this.#rung = rung;
    this.#wake();
  }

  /** Forgets all that was downloaded, as a new viewer would, and plays from the start through this node. */
  startAt(nodeUrl) {
    this.#node = nodeUrl;
    this.#initialisedFor = null;
    this.#viewing.abort();
    this.#viewing = new AbortController();
    this.#mustEmpty = true;
    this.#video.pause();
    this.#wake();
  }

  async #step() {
    if (this.#mustEmpty) return this.#empty();
    const segment = this.#wanted();
    if (segment) return this.#load(this.#rung, segment, this.#viewing.signal);
    const hasEnd = this.#held.has(this.#rung.segments.at(-1));
    if (hasEnd && this.#media.readyState === "open") this.#media.endOfStream();
    await new Promise((resolve) => (this.#wake = resolve));
  }

  #wanted() {
    const now = this.#video.currentTime;
    const { segments } = this.#rung;
    // The media may run a little longer than the playlist says.
    const from = Math.min(now, segments.at(-1).end) - SECONDS_BEHIND;
    return segments.find((it) => it.end > from && it.start < now + SECONDS_AHEAD && !this.#held.has(it));
  }

  async #load(rung, segment, signal) {
    if (this.#initialisedFor !== rung) {
      const init = await (await download(this.#node + rung.initPath, { signal })).arrayBuffer();
      this.#buffer.changeType(rung.type);
      await this.#append(init);
      this.#initialisedFor = rung;
      this.#held.clear();
    }
    const began = performance.now();
    const response = await download(this.#node + segment.path, { signal });
    const data = await response.arrayBuffer();
    const milliseconds = performance.now() - began;
    const detail = detailOf(response.headers.get("Cache-Status"));
    this.#onSegment({ rung, segment, detail, source: sourceOf(detail), bytes: data.byteLength, milliseconds });
    await this.#append(data);
    this.#held.add(segment);
  }

  async #append(data) {
    this.#buffer.appendBuffer(data);
    await nextEvent(this.#buffer, "updateend");
  }

  async #empty() {
    this.#mustEmpty = false;
    this.#held.clear();
    this.#buffer.remove(0, Infinity);
    await nextEvent(this.#buffer, "updateend");
    this.#video.currentTime = 0;
    this.#play();
  }

  #play() {
    // Where the browser forbids autoplay, the video's own play button does it.
    this.#video.play().catch(() => {});
  }
}

function nextEvent(target, name) {
  return new Promise((resolve) => target.addEventListener(name, resolve, { once: true }));
}
