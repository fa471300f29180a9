import { basename } from "node:path/posix";
import { check } from "./violation.js";

/** The calls that can meet each fault. */
export const FAULTS = {
  EIO: () => true,
  ENOSPC: (action) => ["write", "create", "mkdir", "rename", "sync", "truncate"].includes(action),
  EMFILE: (action) => ["open", "create", "list"].includes(action),
  short: (action) => action === "write" || action === "read",
};

export const CRASHES = ["power cut", "kill writer", "kill reader", "kill all"];

/** More calls than this with no step of the plan between them are a loop without end. */
const MAX_CALLS_PER_STEP = 500_000;

/** Counts a machine's I/O calls, and crashes it or fails a call when the count comes to that. */
export class Saboteur {
  /** What each call so far did. */
  actions = [];
  /** Those that hit a running process. */
  crashes = 0;
  /** How many power cuts the model has yet to hear of. */
  powerCuts = 0;
  #machine;
  #callsAtStep = 0;
  /** Each `{ atCall, crash }`, `{ atCall, fault, forGood }` or `{ atCall, interrupt }`. */
  #armed = [];
  #lastingFault;

  constructor(machine) {
    this.#machine = machine;
  }

  /** Makes the trouble strike after `afterCalls` more calls, at the first such as "sync mark" if `on` says so. */
  arm({ afterCalls = 0, passes = 0, ...trouble }) {
    this.#armed.push({ ...trouble, passes, atCall: this.actions.length + afterCalls });
  }

  /** Calls work again, and the disk has room. */
  heal() {
    this.#lastingFault = undefined;
    this.#machine.capacityPages = Infinity;
  }

  disarm() {
    this.#armed = [];
  }

  beginStep() {
    this.#callsAtStep = this.actions.length;
  }

  crash(kind) {
    const victims = [...this.#machine.processes].filter(
      ({ name }) => kind === `kill ${name}` || kind === "kill all" || kind === "power cut",
    );
    if (victims.length > 0) this.crashes++;
    for (const process of victims) process.kill();
    if (kind !== "power cut") return;
    this.#machine.losePower();
    this.powerCuts++;
  }

  /** Returns the fault that the call meets, if any. */
  beforeCall(process, action, path) {
    const call = this.actions.push(action) - 1;
    check(call - this.#callsAtStep < MAX_CALLS_PER_STEP, () => "The engine loops without end");
    let fault = this.#lastingFault;
    for (let index = 0; index < this.#armed.length; index++) {
      const trouble = this.#armed[index];
      if (call < trouble.atCall || (trouble.fault && !FAULTS[trouble.fault](action))) continue;
      if (trouble.on && trouble.on !== `${action} ${basename(path)}`) continue;
      if (trouble.passes-- > 0) continue;
      this.#armed.splice(index--, 1);
      if (trouble.crash) this.crash(trouble.crash);
      trouble.interrupt?.(process);
      fault = trouble.fault ?? fault;
      if (trouble.forGood) this.#lastingFault = trouble.fault;
    }
    return fault && FAULTS[fault](action) ? fault : undefined;
  }
}
