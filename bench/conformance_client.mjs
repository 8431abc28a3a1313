// Runs the suite against the cache at the given URL, and prints each test's outcome as JSON.

import fetch from "node-fetch";
import { getResults, runTests } from "http-cache-tests/client/runner.mjs";
import { determineTestResult } from "http-cache-tests/lib/display.mjs";
import groups from "http-cache-tests/tests/index.mjs"; // Surrogate-Control is not among these.

await runTests(groups, fetch, false, process.argv[2]);
const results = getResults();

// The suite gives its verdicts as symbols. A test passes only if all that it depends on pass.
const symbolOf = (id) => determineTestResult(groups, id, results)[2];
const passed = (id) => ["✅", "Y"].includes(symbolOf(id));

function message({ id, depends_on: dependencies = [] }) {
  if (results[id] === undefined) return "not run";
  const unmet = dependencies.filter((dependency) => !passed(dependency));
  if (unmet.length) return `depends on ${unmet.join(", ")}`;
  return results[id] === true ? "" : results[id].join(": ");
}

const outcomes = groups.flatMap((group) => group.tests).map((test) => ({
  id: test.id,
  name: test.name,
  kind: test.kind ?? "required",
  browser_only: test.browser_only === true,
  passed: passed(test.id),
  message: message(test),
}));
console.log(JSON.stringify(outcomes));
