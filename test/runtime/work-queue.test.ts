import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { WorkQueue } from "../../src/runtime/work-queue.js";

test("work runs in order, one piece at a time, and goes on after a failure", async () => {
  const queue = new WorkQueue();
  const steps: string[] = [];
  const failing = queue.run(async () => {
    steps.push("first begins");
    await nextTurn();
    steps.push("first fails");
    throw new Error("full disk");
  });
  const following = queue.run(async () => {
    steps.push("second begins");
    await nextTurn();
    return "done";
  });
  await expect(failing).rejects.toThrow("full disk");
  expect(queue.isBusy).toBe(true);
  expect(await following).toBe("done");
  expect(queue.isBusy).toBe(false);
  expect(steps).toEqual(["first begins", "first fails", "second begins"]);
});
