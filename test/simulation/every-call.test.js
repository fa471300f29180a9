import { describe, expect, test } from "vitest";
import { SCENARIOS } from "./scenarios.js";
import { sweep, TROUBLES } from "./sweep.js";

describe.each(Object.entries(SCENARIOS))("%s", { timeout: 120_000 }, (_name, plan) => {
  test("keeps every promise through a crash at each I/O call", async () => {
    expect(await sweep(plan, TROUBLES.crashes)).toBeGreaterThan(80);
  });

  test("keeps every promise when each I/O call fails in each way, once or for good", async () => {
    expect(await sweep(plan, TROUBLES.faults)).toBeGreaterThan(80);
  });
});
