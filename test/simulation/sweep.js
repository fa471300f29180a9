import { run } from "./model/run.js";
import { FAULTS } from "./model/saboteur.js";

const CHANGES = ["write", "truncate", "sync", "create", "mkdir", "rename", "delete"];

const faultsFor = (action) => Object.keys(FAULTS).filter((fault) => FAULTS[fault](action));

/** What to try at a call, given what it does and its number. */
export const TROUBLES = {
  /** Before a call that changes nothing, a kill leaves what it would before the next. */
  crashes: (action) => [{ crash: "power cut" }, ...(CHANGES.includes(action) ? [{ crash: "kill all" }] : [])],

  allFaults: (action) => faultsFor(action).flatMap((fault) => [{ fault }, { fault, forGood: true }]),

  /** Half the work: a call that changes nothing meets each fault either once or for good, by turns. */
  faults: (action, number) =>
    CHANGES.includes(action)
      ? TROUBLES.allFaults(action)
      : faultsFor(action).map((fault, index) => ({ fault, forGood: (number + index) % 2 === 0 })),
};

/** Runs the plan once for each of its I/O calls and each trouble there. Returns the number of crashes. */
export async function sweep(plan, troublesAt) {
  let total = 0;
  const { actions } = await run(plan);
  // A plan that begins by opening the writer leaves those calls to the others.
  const opening =
    plan.steps[0].do === "open" ? await run({ ...plan, steps: plan.steps.slice(0, 1) }) : undefined;
  for (const [afterCalls, action] of [...actions.entries()].slice(opening?.actions.length)) {
    for (const trouble of troublesAt(action, afterCalls)) {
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
