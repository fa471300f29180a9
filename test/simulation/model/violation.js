/** The engine has broken a promise. */
export class Violation extends Error {
  name = "Violation";
}

/** `describe` is called only on failure, as checks run by the hundred million. */
export function check(holds, describe) {
  if (!holds) throw new Violation(describe());
}

export function checkEqual(subject, actual, expected) {
  check(actual === expected, () => `${subject} is ${actual}, and should be ${expected}`);
}
