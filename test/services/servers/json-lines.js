import { readFileSync } from "node:fs";

/** The values in a file of JSON lines. A line that a kill tore was never confirmed, and is left out. */
export function readJsonLines(path) {
  return readFileSync(path, "utf8")
    .split("\n")
    .flatMap((line) => {
      try {
        return [JSON.parse(line)];
      } catch {
        return [];
      }
    });
}
