import { chmodSync, cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

/** An empty directory that is removed when the running test ends. */
export function scratch(parent = tmpdir()) {
  const path = mkdtempSync(join(parent, "filechannel-"));
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 3 }));
  return path;
}

/** A `scratch` in memory where the system has that, for tests that open thousands of channels. */
export function quickScratch() {
  try {
    return scratch("/dev/shm");
  } catch {
    return scratch();
  }
}

export function fixture(name) {
  return fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));
}

/** A writable copy of a channel in `fixtures/`, as opening a channel writes to it. */
export function copyOfFixture(name) {
  const path = scratch();
  cpSync(fixture(name), path, { recursive: true });
  for (const entry of readdirSync(path, { recursive: true })) chmodSync(join(path, entry), 0o700);
  return path;
}
