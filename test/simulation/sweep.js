import { run } from "./model/run.js";
import { FAULTS } from "./model/saboteur.js";

const CHANGES = ["write", "truncate", "sync", "create", "mkdir", "rename", "delete"];

/** What to try at a call. Before one that changes nothing, a kill leaves what it would before the next. */
export const TROUBLES = {
  crashes: (action) => [{ crash: "power cut" }, ...(CHANGES.includes(action) ? [{ crash: "kill all" }] : [])],
  faults: (action) =>
    Object.keys(FAULTS)
      .filter((fault) => FAULTS[fault](action))
      .flatMap((fault) => [{ fault }, { fault, forGood: true }]),
};

/** Runs the plan once for each of its I/O calls and each trouble there. Returns the number of crashes. */
export async function sweep(plan, troublesAt) {
  let total = 0;
  const { actions } = await run(plan);
  // A plan that begins by opening the writer leaves those calls to the others.
  const opening =
    plan.steps[0].do === "open" ? await run({ ...plan, steps: plan.steps.slice(0, 1) }) : undefined;
  for (const [afterCalls, action] of [...actions.entries()].slice(opening?.actions.length)) {
    for (const trouble of troublesAt(action)) {
      const step = { do: "arm", afterCalls, ...trouble };
      const { crashes } = await run({ ...plan, steps: [step, ...plan.steps] }).catch((cause) => {
        throw new Error(`Seed ${plan.seed}, ${JSON.stringify(step)} at a ${action}: ${cause.message}`, {
          cause,
        });
      });
      total += crashes;
    }
  }
  return total;
}
