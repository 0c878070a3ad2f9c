import { Writable } from "node:stream";
import { expect, test } from "vitest";
import { createLog, type LogFormat } from "../../src/observe/log/log.js";

function capture(format?: LogFormat) {
  const lines: string[] = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      lines.push(`${chunk}`);
      done();
    },
  });
  return { lines, stream, log: createLog({ name: "test", format, stream }) };
}

test("writes readable lines, at a level that can change", () => {
  const { lines, log } = capture();
  log.debug("hidden");
  log.notice("100%s won", { cluster: "a b", node: 1, seq: 7n, cause: new Error("reset") });
  log.follow({ debug: true });
  log.debug("shown");
  expect(lines.map((line) => line.replace(/^\d{4}-\S+Z /, ""))).toEqual([
    "notice 100%s won\n",
    "debug  shown\n",
  ]);
});

const HOSTILE = "a\nb\r\x1b[2J\x7f\x9b\u2028\u202e";

test.each(["text", "json"] as const)("%s lines hold no control characters", (format) => {
  const { lines, log } = capture(format);
  log.warn(HOSTILE, { [HOSTILE]: HOSTILE });
  expect(lines).toEqual([expect.stringMatching(/^[ -~]+\n$/)]);
});

test("JSON keeps the text, and a field cannot pose as the level", () => {
  const { lines, log } = capture("json");
  log.error(HOSTILE, { level: "x", seq: 7n, cause: new Error("reset") });
  expect(JSON.parse(lines[0])).toMatchObject({
    level: "error",
    msg: HOSTILE,
    fields: { level: "x", seq: "7", cause: "reset" },
  });
});

test("every line is either written or counted as dropped", async () => {
  const { lines, stream, log } = capture();
  stream.cork();
  for (let n = 0; n < 3000; n++) log.info("x".repeat(1000));
  stream.uncork();
  await expect.poll(() => lines.at(-1)).toContain("dropped");
  const dropped = Number(/(\d+) log lines/.exec(lines.at(-1)!)![1]);
  expect(dropped + lines.length - 1).toBe(3000);
});
