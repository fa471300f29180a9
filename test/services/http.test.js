import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished, test } from "vitest";
import { Gate } from "./gate.js";
import { readJsonLines } from "./servers/json-lines.js";
import { freePort, ServerProcess } from "./servers/process.js";
import { expectAllArrived, restarting, shipThroughCrashes } from "./shipping.js";

test("loses none of 100,000 messages while the shipper and the HTTP server are killed", async () => {
  const server = new ServerProcess();
  onTestFinished(() => server.remove());
  const program = fileURLToPath(new URL("servers/http-receiver.js", import.meta.url));
  const output = join(server.folder, "received");
  const port = await freePort();
  await server.start({ command: [process.execPath, program, port, output], ready: /is ready/ });

  const gate = new Gate();
  await shipThroughCrashes(gate, ["--to", `http://127.0.0.1:${await gate.front(port)}/`], restarting(server));
  expectAllArrived(readJsonLines(output).map(({ message }) => message));
});
