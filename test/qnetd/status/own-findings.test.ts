import { expect, test } from "vitest";
import { commandFor } from "../../../src/qnetd/core/advice.js";
import { STANDING_MS } from "../../../src/qnetd/status/finding-watch.js";
import {
  REFUSAL_FINDINGS_MAX,
  REFUSAL_KEPT_MS,
  REFUSED_PEERS_MAX,
} from "../../../src/qnetd/status/refusals.js";
import { brief, world } from "./support.js";

const RENAMED = { name: "new", certifiedAs: "old" };

test("after a rename, the refusals are one critical finding under either name", () => {
  const { connect, own, wait, told } = world(RENAMED);
  for (const nodeId of [1, 2, 1]) connect(nodeId);
  expect(own()).toEqual([
    {
      code: "refusals",
      severity: "critical",
      problem:
        'A node of cluster "new" was refused 3 times, from 2 addresses: its certificate is for cluster "old".',
      remedy: expect.stringContaining("`castvote invite new --existing`"),
      evidence: [
        expect.stringMatching(/^192.0.2.1: 2 times, last at \d{4}-/),
        expect.stringMatching(/^192.0.2.2: 1 time, /),
      ],
    },
  ]);
  expect(["NEW", "old", "other"].map((name) => own(name).length)).toEqual([1, 1, 0]);
  wait(STANDING_MS + 1000);
  expect(told("finding")).toMatchObject([{ code: "refusals", standing: true }]);
  wait(REFUSAL_KEPT_MS);
  expect(own()).toEqual([]);
  expect(told("finding")[1]).toMatchObject({ standing: false });
});

test.each([{ certifiedAs: "new" }, { name: "old" }])(
  "a refusal ends when that node gets in: %j",
  (mended) => {
    const { connect, own } = world(RENAMED);
    for (const nodeId of [1, 2]) connect(nodeId);
    connect(1, mended);
    connect(2, { name: "unrelated", certifiedAs: "unrelated" });
    expect(own()).toMatchObject([{ evidence: [expect.stringContaining("192.0.2.2")] }]);
    connect(2, mended);
    expect(own()).toEqual([]);
  },
);

test("a refusal on a second path ends when all nodes are back, and only they can end it", () => {
  const { connect, own, wait } = world({ name: "new" });
  const refuse = () => connect(1, { ...RENAMED, host: "198.51.100.1" });
  refuse();
  wait(1000);
  const impostors = [1, 2].map((nodeId) => connect(nodeId, { plaintext: true }));
  expect(own().map(brief)).toEqual(["critical refusals"]);
  for (const node of impostors) node.crash();
  connect(1);
  expect(own().map(brief)).toEqual(["critical refusals"]);
  connect(2);
  expect(own()).toEqual([]);
  wait(1000);
  refuse();
  expect(own().map(brief)).toEqual(["critical refusals"]);
});

test("a certified node that differs from its peers is critical, and one without a certificate is not", () => {
  for (const [plaintext, severity] of [
    [false, "critical"],
    [true, "warning"],
  ] as const) {
    const { connect, own } = world({ plaintext });
    connect(1);
    connect(2, { algorithm: "lms" });
    expect(own()).toMatchObject([
      {
        severity,
        problem: expect.stringContaining("the algorithm differs"),
        remedy: expect.stringMatching(/^Give every node/),
      },
    ]);
  }
});

test("the doctor and health checks leave nothing, and a scanner only a note", () => {
  const { connect, own, step } = world();
  connect(1, { ...RENAMED, hello: { instanceId: 0n } });
  for (const id of [101, 102]) step({ kind: "opened", id, address: "192.0.2.9:1" });
  step({ kind: "closed", id: 101, closeNotify: false });
  expect(own()).toEqual([]);
  step({ kind: "frame", id: 102, frame: { type: "bad", error: "unsupportedMessage" } });
  expect(own().map(brief)).toEqual(["note refusals"]);
});

test("strangers fill only their own places, and only so many findings", () => {
  const { connect, own } = world({}, { tls: "required" });
  connect(1, RENAMED);
  for (let at = 0; at < REFUSED_PEERS_MAX + 50; at++)
    connect(1, { name: `s${at}`, plaintext: true });
  const findings = own();
  expect(findings.map(({ severity }) => severity)).toEqual([
    "critical",
    ...Array(REFUSAL_FINDINGS_MAX + 1).fill("warning"),
  ]);
  expect(findings.at(-1)!.problem).toContain(`${REFUSED_PEERS_MAX - REFUSAL_FINDINGS_MAX} more`);
});

test("a peer's name stays one word of a command, and is never a flag", () => {
  expect(commandFor("invite", "a b; c", "--existing")).toBe(
    "`castvote invite 'a b; c' --existing`",
  );
  expect(commandFor("invite", "-p/x", "--existing")).toBe("`castvote invite --existing -- -p/x`");
});

test("the arbitrator's own troubles are findings while they last", () => {
  expect(world({}, { handover: "immediate" }).own().map(brief)).toEqual([
    "warning handoverImmediate",
  ]);
  const { own, surroundings, recorder } = world();
  const { expiry } = surroundings.credentials;
  recorder.step({ type: "certificate", level: "error", message: "It is damaged." }, 0);
  expect(own()).toMatchObject([{ code: "certificateStore", problem: "It is damaged." }]);
  recorder.step({ type: "certificate", level: "notice", message: "It is usable again." }, 0);
  expiry.caMs = Date.now() + 86_400_000;
  expect(own().map(brief)).toEqual(["warning certificateExpiry"]);
  expiry.caMs = Date.now() - 1;
  expect(own()).toMatchObject([
    { severity: "critical", problem: expect.stringContaining("has expired") },
  ]);
});
