import { createHash } from "node:crypto";

/** The number, size and digest of a sequence of messages. */
export class Tally {
  messages = 0;
  bytes = 0;
  #hash = createHash("sha256");

  add(data) {
    this.messages++;
    this.bytes += data.length;
    this.#hash.update(`${data.length}:`).update(data);
  }

  get digest() {
    return this.#hash.copy().digest("hex");
  }
}

/** Each promise that the run broke, in words. Empty if it kept them all. */
export function brokenPromises({ input, delivered, confirmed, recovered, unconfirmed, repeated, pending }) {
  const promises = [
    [recovered >= confirmed, `${confirmed} lines were confirmed, but ${recovered} survived the crash`],
    [
      delivered.messages === input.messages,
      `${delivered.messages} of ${input.messages} lines were delivered`,
    ],
    [delivered.digest === input.digest, "what was delivered differs from the input"],
    [repeated === unconfirmed, `${unconfirmed} lines were unacknowledged, but ${repeated} came again`],
    [pending === 0, `${pending} lines are still pending`],
  ];
  return promises.filter(([kept]) => !kept).map(([, broken]) => broken);
}
