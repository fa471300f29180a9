import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const home = new URL("../peers/", import.meta.url);

/** A peer's package, or `undefined` with a notice. The first use installs them all under `bench/peers`. */
export function loadPeer(name) {
  if (!existsSync(new URL("node_modules", home))) {
    console.error("Installing the peers under bench/peers ...");
    spawnSync("npm ci", { cwd: fileURLToPath(home), shell: true, stdio: ["ignore", 2, 2] });
  }
  try {
    return createRequire(home)(name);
  } catch (error) {
    console.error(`Skipping ${name}: ${error.message.split("\n")[0]}`);
    return undefined;
  }
}
