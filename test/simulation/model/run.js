import { CHANNEL_STEPS, LONG_MS } from "./channel-steps.js";
import { CONSUMER_STEPS } from "./consumer-steps.js";
import { ack, append, close, consume, flush, open, powerCut, read, scan, stats, wait } from "./script.js";
import { check } from "./violation.js";
import { World } from "./world.js";
import { WRITER_STEPS } from "./writer-steps.js";

const ROLES = ["writer", "reader"];
const STEPS = { ...WRITER_STEPS, ...CONSUMER_STEPS, ...CHANNEL_STEPS, interleave };

/** Has one process take a blocking step between two I/O calls of the other, as a second core would. */
function interleave(world, { step, ...when }) {
  const interrupt = (process) => {
    const session = world.current(step.at ?? world.consumers[step.consumer]?.placement.at ?? "writer");
    if (!session || session.process === process || session.isClosing || world.isInterrupted) return;
    world.trace?.(`meanwhile: ${JSON.stringify(step)}`);
    world.interruptions++;
    world.isInterrupted = true;
    world.acceptUnblocked();
    session.checkSoon(() => STEPS[step.do](world, step));
    world.isInterrupted = false;
  };
  world.saboteur.arm({ ...when, interrupt });
}

/**
 * Runs a plan, `{ seed, options, consumers, watches, steps }`, then proves that progress resumes. Throws a
 * `Violation` if the engine breaks a promise. The same plan always makes the same run, which `trace` hears.
 * Returns the number of crashes, and what each I/O call of the plan's own steps did.
 */
export async function run(plan, trace) {
  // The engine makes many errors here, and their stacks are dear. A run that fails is repeated with them.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return await runOnce(plan, trace);
  } catch (error) {
    Error.stackTraceLimit = stackTraceLimit;
    await runOnce(plan);
    throw error;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

async function runOnce(plan, trace) {
  const world = new World(plan, trace);
  await perform(world, plan.steps);
  const actions = [...world.saboteur.actions];
  await proveProgress(world);
  return { actions, crashes: world.saboteur.crashes };
}

async function perform(world, steps) {
  for (const step of steps) {
    world.trace?.(JSON.stringify(step));
    world.saboteur.beginStep();
    await STEPS[step.do](world, step);
    await world.settle();
  }
}

/** Whatever went before: the consumers catch up, a message is appended, and after a power cut they get it. */
async function proveProgress(world) {
  const { log, machine, saboteur } = world;
  saboteur.disarm();
  saboteur.heal();
  // Only a failed sync may take a restart to get over.
  await world.waitFor("A sync", () => [...machine.processes].some((process) => process.syncsUnderWay > 0));
  const stopped = ROLES.filter((role) => world.current(role)?.process.hasMetFailedSync);
  await perform(world, [...stopped.map(close), open("writer"), scan("writer")]);
  for (const process of machine.processes) process.hasMetFault = false;

  const { blocked } = world.current("writer");
  for (let rounds = blocked.length; blocked.length > 0; rounds--) {
    check(rounds > 0, () => "An append waits for room, with everything acknowledged");
    await perform(world, [flush, ...catchUp(world), wait(LONG_MS)]);
  }
  await perform(world, [flush, ...catchUp(world)]);
  const { end } = log;
  await perform(world, [append(20)]);
  check(log.synced > end, () => "The channel takes no more messages");

  await perform(world, [powerCut, open("writer")]);
  for (const [index, consumer] of world.consumers.entries()) {
    await perform(world, [read(index), ack(index), stats(consumer.placement.at)]);
    const { name, position } = consumer;
    check(position === log.messages.length, () => `"${name}" did not come to the end of the log`);
  }
  await perform(world, ROLES.map(close));
}

function catchUp({ consumers }) {
  return consumers.flatMap((_, index) => consume(index));
}
