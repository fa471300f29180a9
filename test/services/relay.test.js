import { join } from "node:path";
import { openChannelReader } from "filechannel";
import { onTestFinished, test } from "vitest";
import { files } from "../support/certificates.js";
import { commandPath } from "../support/command.js";
import { Gate } from "./gate.js";
import { freePort, ServerProcess } from "./servers/process.js";
import { expectAllArrived, expectDeadLetter, restarting, shipThroughCrashes } from "./shipping.js";

const MODES = [
  ["unary", []],
  ["streaming", ["--streaming"]],
];

/** Runs `filechannel serve` until the test ends. */
async function startRelay(...flags) {
  const server = new ServerProcess();
  onTestFinished(() => server.remove());
  const dir = join(server.folder, "channel");
  const port = await freePort();
  const words = ["serve", dir, `--grpc-port=${port}`, "--http-port=off", ...flags];
  await server.start({ command: [process.execPath, commandPath, ...words], ready: /Listening/ });
  const texts = async () => {
    const reader = openChannelReader(dir);
    const found = [];
    for await (const { data } of reader.scan()) found.push(String(data));
    await reader.close();
    return found;
  };
  return { server, port, texts };
}

test.each(MODES)(
  "loses none of 100,000 messages while the %s shipper and the relay are killed",
  async (_, flags) => {
    const { server, port, texts } = await startRelay();
    const gate = new Gate();
    await shipThroughCrashes(
      gate,
      ["--to", `grpc://127.0.0.1:${await gate.front(port)}`, ...flags],
      restarting(server),
    );
    expectAllArrived(await texts());
  },
);

test.each(MODES)(
  "makes a dead letter of a message over the relay's limit, %s over mutual TLS",
  async (_, flags) => {
    const identity = ["--cert", files.serverCert, "--key", files.serverKey, "--client-ca", files.ca];
    const { port, texts } = await startRelay("--max-request-bytes=1MiB", ...identity);
    const tls = ["--ca", files.ca, "--cert", files.clientCert, "--key", files.clientKey];
    await expectDeadLetter(["--to", `grpcs://127.0.0.1:${port}`, ...tls, ...flags], 2 * 2 ** 20, texts);
  },
);
