import { createRequire } from "node:module";
import { FileChannelError } from "../errors.js";

/**
 * Checks that optional peers are installed, so that a missing one fails at once instead of being retried
 * like an outage. Load them afterwards with `import()`. A package may carry a range: `"name@1.2"`.
 */
export function requirePeers(feature: string, ...packages: string[]): void {
  const missing = packages.filter((spec) => !isInstalled(spec.replace(/(?<=.)@.*/, "")));
  if (missing.length === 0) return;
  throw new FileChannelError(
    "ERR_MISSING_DEPENDENCY",
    `${feature} needs a package that is not installed. Run: npm install ${missing.join(" ")}`,
  );
}

function isInstalled(name: string): boolean {
  try {
    createRequire(import.meta.url).resolve(name);
    return true;
  } catch (error) {
    // A package that is only for `import` is found, but then fails with another code.
    return (error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND";
  }
}
