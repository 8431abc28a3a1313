// Where a segment came from, by the node's own account (Cache-Status, RFC 9211).

export const SOURCES = {
  origin: { label: "origin", meaning: "Fetched while you waited" },
  prefetched: { label: "local, prefetched", meaning: "Fetched just before you asked" },
  local: { label: "local", meaning: "No work for the origin" },
};

/** The `detail` of the last member, or "prefetched" for a hit that the node fetched unasked. */
export function sourceOf(cacheStatus) {
  const member = (cacheStatus ?? "").split(",").at(-1);
  const detail = member.match(/;\s*detail="?([\w-]+)/)?.[1] ?? "unknown";
  return detail === "local" && /;\s*prefetched\b/.test(member) ? "prefetched" : detail;
}

export function labelOf(source) {
  return SOURCES[source]?.label ?? source;
}
