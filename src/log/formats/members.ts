import type { Budget } from "./budget.js";
import { readProperty } from "./thrown.js";

/** Spends the budget on a value and returns its text, or `""` if none of it fits. */
export type ValueWriter = (value: unknown, budget: Budget) => string;

/** Writes an object's members while the budget lasts. `lead` goes before the first one. */
export type MembersWriter = (owner: object, budget: Budget, lead: string, write: ValueWriter) => string;

const MAX_CACHED_KEYS = 1000;
const MAX_CACHED_KEY_LENGTH = 64;

/** `encodeKey` gives what stands before a value. `separator`, and any `lead`, is at most one byte. */
export function membersWriter(separator: string, encodeKey: (key: string) => string): MembersWriter {
  // Programs use the same few keys over and over.
  const cache = new Map<string, { text: string; bytes: number }>();

  function encode(key: string) {
    const text = encodeKey(key);
    const name = { text, bytes: Buffer.byteLength(text) };
    if (cache.size === MAX_CACHED_KEYS) cache.clear();
    if (key.length <= MAX_CACHED_KEY_LENGTH) cache.set(key, name);
    return name;
  }

  return (owner, budget, lead, write) => {
    let text = "";
    for (const key of Object.keys(owner)) {
      if (budget.cut) break;
      const value = readProperty(owner, key);
      if (value === undefined) continue;
      // A key that is longer than the room cannot fit, so no more than that is looked at.
      const name = cache.get(key) ?? encode(key.slice(0, budget.room));
      const written = budget.take(name.bytes + 1) ? write(value, budget) : "";
      if (written !== "") text += (text === "" ? lead : separator) + name.text + written;
    }
    return text;
  };
}
