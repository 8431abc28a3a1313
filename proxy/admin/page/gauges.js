// The cache, the CPU budget and the plan: a bar and a sentence or two for each.

import { byId, element } from "./dom.js";
import { count, duration, percent, size } from "./units.js";

function show(id, title, share, ...sentences) {
  const filled = element("div");
  filled.style.width = `${100 * Math.min(share || 0, 1)}%`;
  const bar = share === null ? [] : [element("div", { className: "bar" }, filled)];
  byId(id).replaceChildren(element("h2", {}, title), ...bar, ...sentences.map((it) => element("p", {}, it)));
}

const listed = (counts) => Object.entries(counts).map(([name, n]) => `${count(n)} ${name}`).join(", ") || "none";

export function showCache({ cache, requests, merged }) {
  const all = Object.values(requests).reduce((a, b) => a + b);
  show(
    "cache",
    cache.loaded ? "Cache" : "Cache, still loading its index",
    cache.size / cache.limit,
    `${size(cache.size)} of ${size(cache.limit)} in ${count(cache.objects)} files; ` +
      `${count(cache.evictions)} evictions, ${count(cache.errors)} disk errors.`,
    `${count(all)} requests, ${percent(requests.hit, all)} hits, ${count(merged)} merged.`,
  );
}

export function showBudget({ transcode }, perSecond) {
  if (!transcode) return show("budget", "Transrating", null, "Off.");
  const cores = perSecond((it) => it.transcode?.cpu_seconds ?? 0);
  show(
    "budget",
    "Transrating",
    cores / transcode.cpu,
    `${cores.toFixed(2)} of ${transcode.cpu} cores in use. Jobs: ${listed(transcode.jobs)}.`,
    `Declined: ${listed(transcode.declined)}.`,
    ...(transcode.ladder.length && !transcode.ladder_offered ? ["Added rungs are not being offered."] : []),
  );
}

export function showPlan({ cluster }) {
  const plan = cluster?.plan;
  if (!plan) return show("plan", "Plan", null, "None.");
  show(
    "plan",
    `Plan: ${plan.stage}`,
    plan.videos_held / plan.videos,
    `${count(plan.videos_held)} of ${count(plan.videos)} videos held, ${size(plan.held_bytes)}; ` +
      `${duration(plan.age)} old.`,
    ...plan.failures,
  );
}
