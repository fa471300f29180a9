import { setTimeout as sleep } from "node:timers/promises";
import { openFileChannel } from "filechannel";
import { expect, test } from "vitest";
import { drain, openReader, texts, thrownBy } from "../support/channels.js";
import { scratch } from "../support/directories.js";
import { STAY, startProgram } from "../support/programs.js";

// The passing of real time is what is tested here, which is why this stands outside `npm test`.
test("a writer that is frozen for 30 s keeps its lock of either kind, and then writes on", async () => {
  const holders = ["kernel", "lease"].map((lock) => {
    const dir = scratch();
    const source = `const channel = openFileChannel(dir, { lock: "${lock}" });
                    process.stdin.on("data", () => channel.append("thawed").then(() => console.log("appended")));
                    console.log("holding"); ${STAY}`;
    return { dir, ...startProgram(dir, source) };
  });
  for (const { child, printed } of holders) {
    await printed("holding");
    child.kill("SIGSTOP");
  }

  for (let second = 0; second <= 30; second++) {
    await sleep(1000);
    for (const { dir, child } of holders) {
      for (const lock of ["kernel", "lease"]) {
        expect(thrownBy(() => openFileChannel(dir, { lock })).message).toContain(
          `held by process ${child.pid}`,
        );
      }
    }
  }

  for (const { dir, child, printed } of holders) {
    child.kill("SIGCONT");
    child.stdin.write("go");
    await printed("appended");
    expect(texts(drain(openReader(dir).scan()))).toEqual(["thawed"]);
  }
});
