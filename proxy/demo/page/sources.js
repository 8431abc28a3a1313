// Where a segment came from, by the node's own account (Cache-Status, RFC 9211).

export const SOURCES = {
  origin: "Fetched from far away",
  peer: "Fetched from another node",
  transrated: "Made by ffmpeg from a higher rung",
  local: "In this node's cache",
};

/** The `detail` of the last member. */
export function detailOf(cacheStatus) {
  const member = (cacheStatus ?? "").split(",").at(-1);
  return member.match(/;\s*detail="?([\w-]+)/)?.[1] ?? "unknown";
}
