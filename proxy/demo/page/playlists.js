// As much of HLS as the demo's own playlists use: finished fMP4 rungs with the sound in each.

export async function download(url, options) {
  const response = await fetch(url, options);
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  return response;
}

/** The rungs of a master playlist, best first, each with its segments. */
export async function loadRungs(masterUrl) {
  const master = await (await download(masterUrl)).text();
  const variants = [...master.matchAll(/^#EXT-X-STREAM-INF:(.*)\n(.+)$/gm)];
  return Promise.all(variants.map(([, attributes, uri]) => loadRung(attributes, new URL(uri, masterUrl))));
}

/** The same at every node. */
function pathOf(reference, base) {
  const { pathname, search } = new URL(reference, base);
  return pathname + search;
}

async function loadRung(attributes, url) {
  const playlist = await (await download(url)).text();
  const [, width, height] = attributes.match(/RESOLUTION=(\d+)x(\d+)/);
  const segments = [];
  for (const [, seconds, uri] of playlist.matchAll(/^#EXTINF:([\d.]+),.*\n(.+)$/gm)) {
    const start = segments.at(-1)?.end ?? 0;
    segments.push({ number: segments.length + 1, path: pathOf(uri, url), start, end: start + Number(seconds) });
  }
  return {
    name: `${Math.min(width, height)}p`,
    type: `video/mp4; codecs=${attributes.match(/CODECS=("[^"]+")/)[1]}`,
    initPath: pathOf(playlist.match(/^#EXT-X-MAP:URI="([^"]+)"/m)[1], url),
    segments,
  };
}
