import { codeIs } from "./session.js";
import { check, checkEqual } from "./violation.js";

const REFUSALS = ["ERR_CHANNEL_FULL", "ERR_MESSAGE_TOO_LARGE"];

const refusals = ({ options }) => (options.maxBytes ? REFUSALS : []);

function noteRefused(world, session) {
  world.log.refused++;
  session.unreportedRefusals++;
}

/** With `wait`, lets it finish unless it has to wait for room. */
async function append(world, { size, wait }) {
  const { log } = world;
  const session = world.session("writer");
  if (!session) return;
  const { channel, blocked } = session;
  const entry = { data: log.newPayload(size) };
  const leaveLine = () => blocked.includes(entry) && blocked.splice(blocked.indexOf(entry), 1);
  const isPending = session.follow(channel.append(entry.data), {
    isExpected: codeIs(...refusals(world), "ERR_CHANNEL_CLOSED"),
    onError: leaveLine,
    onValue(offset) {
      leaveLine();
      if (offset === undefined) return noteRefused(world, session);
      check(channel.syncOffset > offset, () => "An append resolved before its sync");
      log.promiseSynced(log.offsetAt(log.checkRead({ offset, data: entry.data }) + 1));
    },
  });
  if (channel.writeOffset === log.end) return void blocked.push(entry);
  log.accept(log.end, entry.data, world.nowMs);
  if (wait) await world.waitFor("An append", isPending);
}

/** What a plan can have the writer do. Each opens the channel first if need be. */
export const WRITER_STEPS = {
  append,

  write(world, { sizes }) {
    const { log } = world;
    const session = world.session("writer");
    for (const size of sizes) {
      if (!session?.process.isAlive) return;
      const data = log.newPayload(size);
      const write = () => {
        const offset = session.channel.write(data);
        if (offset === undefined) noteRefused(world, session);
        else log.accept(offset, data, world.nowMs);
      };
      session.attempt(write, codeIs(...refusals(world)));
      checkEqual("The end of the log", session.channel.writeOffset, log.end);
    }
  },

  flush(world) {
    const session = world.session("writer");
    if (session?.attempt(() => session.channel.flush())) world.log.promiseFlushed(world.log.end);
  },

  syncNow(world) {
    const session = world.session("writer");
    if (session?.attempt(() => session.channel.syncNow())) world.log.promiseSynced(world.log.end);
  },

  async sync(world, { wait }) {
    const session = world.session("writer");
    if (!session) return;
    const { end } = world.log;
    const isPending = session.follow(session.channel.sync(), { onValue: () => world.log.promiseSynced(end) });
    if (wait) await world.waitFor("A sync", isPending);
  },
};
