// Prints fixtures/sample.log: `node bench/demo/generate-sample.js > fixtures/sample.log`.
// It is made up, and names only addresses and domains that are reserved for documentation.

const LINES = 1200;
const NETWORKS = ["192.0.2", "198.51.100", "203.0.113"];
const PATHS = ["/", "/login", "/cart", "/api/orders", "/api/search?q=caf%C3%A9", "/assets/app.js"];
const STATUSES = [200, 200, 200, 200, 200, 204, 304, 404, 429];
const NOTES = ["cache warmed", "café order placed", "注文を受け付けました", "retrying db.example.com"];

let state = 20_240_229;

/** A whole number below `bound`, from a 32-bit linear congruential generator. */
function random(bound) {
  state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
  return Math.floor((state / 2 ** 32) * bound);
}

const pick = (choices) => choices[random(choices.length)];

function entry(time) {
  const kind = random(100);
  if (kind < 2)
    return [`${time} ERROR upstream timed out`, `    at charge (pay.js:${1 + random(200)}:7)`, ""];
  if (kind < 15) return [JSON.stringify({ time, level: "info", msg: pick(NOTES), order: random(100_000) })];
  const client = `${pick(NETWORKS)}.${1 + random(254)}`;
  return [`${time} ${client} GET ${pick(PATHS)} ${pick(STATUSES)} ${random(50_000)}B ${random(400)}ms`];
}

const lines = [];
for (let timeMs = Date.UTC(2024, 1, 29, 12); lines.length < LINES; timeMs += random(900)) {
  lines.push(...entry(new Date(timeMs).toISOString()));
}
process.stdout.write(`${lines.slice(0, LINES).join("\n")}\n`);
