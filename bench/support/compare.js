import { Bench } from "tinybench";
import { rounded } from "./table.js";

/**
 * Runs the contenders in turn, round after round, so that a machine's drift hits them alike. A contender
 * sets up, times its own work, checks the result, and resolves to the milliseconds. The first round warms up.
 * Returns each one's median, and its spread: half the interquartile range, as a share of the median.
 */
export async function compare(contenders, rounds) {
  const samples = new Map(Object.keys(contenders).map((name) => [name, []]));
  const bench = new Bench({ iterations: 1, time: 0, warmup: false, throws: true });
  for (const [name, contender] of Object.entries(contenders)) {
    const task = async () => ({ overriddenDuration: await contender() });
    bench.add(name, task, { async: true, beforeEach: () => globalThis.gc?.() });
  }
  for (let round = 0; round <= rounds; round++) {
    bench.reset();
    for (const task of await bench.run())
      if (round > 0) samples.get(task.name).push(task.result.latency.mean);
  }
  return Object.fromEntries([...samples].map(([name, values]) => [name, summarize(values)]));
}

/** Like `compare`, for a `measure` that gives more than a time. Returns all the results of each case. */
export async function inRounds(cases, rounds, measure) {
  const results = cases.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, input] of cases.entries()) results[index].push(await measure(input));
  }
  return results;
}

/** The summary of one figure that each result has. */
export const summarizeField = (results, key) => summarize(results.map((result) => result[key]));

export function quantile(values, share) {
  return values.toSorted((left, right) => left - right)[Math.round(share * (values.length - 1))];
}

export function summarize(values) {
  const median = quantile(values, 0.5);
  return { median, spread: (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / median };
}

/** A median times `scale`, with its spread. */
export const shown = ({ median, spread }, scale = 1) =>
  `${rounded(median * scale)} ±${Math.round(100 * spread)}%`;

/** How many milliseconds `work` takes. */
export async function timed(work) {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}
