// Runs in the page. Puts hls.js, dash.js and the bare <video> element behind one interface.

const video = document.querySelector("video");
const errors = [];
const heights = [];
let ended = false;

const PLAYERS = {
  "hls.js"(url, rung, adapts) {
    const hls = new Hls({ autoStartLoad: false });
    const levelOf = (height) => indexOfHeight(hls.levels, height);
    hls.on(Hls.Events.ERROR, (_, { details, fatal }) => {
      // hls.js also reports how it coped with a starved decoder, and what it dropped for a seek.
      const isLeadIn = details === "bufferSeekOverHole" && video.currentTime < 0.5; // No stream starts at 0.
      if (fatal || !(isLeadIn || /^(aborted|buffer(Stalled|Nudge))/.test(details))) errors.push(details);
    });
    hls.on(Hls.Events.MANIFEST_PARSED, () => {
      if (rung) hls.startLevel = levelOf(rung);
      if (rung && !adapts) hls.loadLevel = levelOf(rung);
      hls.startLoad();
    });
    hls.loadSource(url);
    hls.attachMedia(video);
    return { rungs: () => hls.levels, switchTo: (height) => (hls.currentLevel = levelOf(height)) };
  },

  "dash.js"(url, rung) {
    const player = dashjs.MediaPlayer().create();
    const rungs = () => player.getRepresentationsByType("video");
    const fix = () => player.updateSettings({ streaming: { abr: { autoSwitchBitrate: { video: false } } } });
    function switchTo(height) {
      fix();
      player.setRepresentationForTypeById("video", rungs()[indexOfHeight(rungs(), height)].id, true);
    }
    player.clearDefaultUTCTimingSources(); // The default is a time server on the internet.
    player.on("error", ({ error }) => errors.push(error.message ?? String(error)));
    player.on("playbackEnded", () => (ended = true)); // It may pause just short of the element's `ended`.
    if (rung) {
      fix();
      player.on("manifestLoaded", ({ data }) => {
        const all = data.Period[0].AdaptationSet.flatMap((set) => set.Representation);
        const kilobits = all[indexOfHeight(all, rung)].bandwidth / 1000 + 1;
        player.updateSettings({ streaming: { abr: { initialBitrate: { video: kilobits } } } });
      });
    }
    player.initialize(video, url, false);
    return { rungs, switchTo };
  },

  native(url) {
    video.src = url;
    return { rungs: () => [] };
  },
};

function indexOfHeight(rungs, height) {
  const index = rungs.findIndex((rung) => rung.height === height);
  if (index < 0) throw new Error(`no rung is ${height} high`);
  return index;
}

function noteHeight() {
  if (video.videoHeight && heights.at(-1) !== video.videoHeight) heights.push(video.videoHeight);
}

video.addEventListener("error", () => errors.push(video.error.message));
video.addEventListener("ended", () => (ended = true));
video.addEventListener("resize", noteHeight);

window.viewing = {
  open(name, url, rate, rung, adapts) {
    video.defaultPlaybackRate = video.playbackRate = rate;
    this.player = PLAYERS[name](url, rung, adapts);
  },
  play() {
    video.play().catch((error) => error.name === "AbortError" || errors.push(error.message));
  },
  seek(seconds) {
    ended = false;
    video.currentTime = seconds;
  },
  report: () => ({
    ready: video.readyState >= video.HAVE_CURRENT_DATA && !video.seeking,
    ended,
    time: video.currentTime,
    frames: video.getVideoPlaybackQuality().totalVideoFrames,
    audio_bytes: video.webkitAudioDecodedByteCount,
    heights,
    errors,
  }),
};
