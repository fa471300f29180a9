import { defineConfig } from "vitest/config";

// Tests import the built package by its name, as users and child processes do.
// The simulator is left to Node too, which runs it faster.
const external = [/\/dist\//, /\/test\/simulation\/(machine|model)\//];
const shared = { testTimeout: 30_000, server: { deps: { external } } };

/** Suites that need more than Node, each behind a script of its own. */
const optional = ["freeze", "interop", "services", "package"];

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...shared,
          name: "unit",
          include: ["test/**/*.test.js"],
          exclude: optional.map((name) => `test/${name}/**`),
        },
      },
      ...optional.map((name) => ({
        test: {
          ...shared,
          name,
          include: [`test/${name}/**/*.test.js`],
          testTimeout: 600_000,
          hookTimeout: 900_000,
          fileParallelism: false,
        },
      })),
    ],
  },
});
