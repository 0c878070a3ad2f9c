import fc from "fast-check";
import { expect, test } from "vitest";
import { defaultRingTiming } from "../../src/pure/ring-timing.js";
import { Device } from "../../src/qdevice/core/device.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { Arbitrator } from "../../src/qnetd/core/arbitrator.js";
import { policyOf, QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import { CASTVOTE_CAPABILITIES } from "../../src/protocol/capabilities.js";
import { configOf } from "../sim/setup.js";
import { init, nodeList, preinit, RING } from "../support/wire-client.js";
import { rounds } from "./rounds.js";
import { checkSendable, framesOf, messages, ringId, wireBytes } from "./traffic.js";

const LISTS = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
const requests = messages(
  ...(["nodeList", "nodeList", "nodeList", "voteInfoReply", "leaseEcho", "setOption"] as const),
  ...(["heuristicsChange", "askForVote", "echoRequest", "init"] as const),
);
const replies = messages("voteInfo", "nodeListReply", "echoReply", "leaseEchoReply");
const delayMs = fc.constantFrom(0, 0, 0, 1, 500, 3000, 20_000);
const script = (step) => fc.array(step, { maxLength: 30, size: "max" });

test("any bytes give the same frames, wherever they are cut", () => {
  const chunks = fc.array(wireBytes(fc.oneof(requests, replies)), { maxLength: 4 });
  const property = fc.property(chunks, fc.integer({ min: 1, max: 300 }), (parts, size) => {
    const bytes = Buffer.concat(parts);
    const pieces = [];
    for (let at = 0; at < bytes.length; at += size) pieces.push(bytes.subarray(at, at + size));
    expect(framesOf(...pieces)).toEqual(framesOf(bytes));
  });
  fc.assert(property, rounds(500));
});

test("nothing that nodes send breaks the arbitrator, or reaches a bystander", () => {
  const step = fc.record({
    slot: fc.integer({ min: 1, max: 3 }),
    name: fc.constantFrom("target", "target", "target", "bystander"),
    leases: fc.boolean(),
    bytes: wireBytes(requests),
    closes: fc.nat(12),
    delayMs,
  });
  const votes = new Set();
  const property = fc.property(fc.nat(3), script(step), (algorithm, steps) => {
    const arbitrator = new Arbitrator(policyOf(QNETD_DEFAULTS), 0, 1n);
    arbitrator.step({ kind: "opened", id: 0, address: "good:1" }, 0);
    arbitrator.step({ kind: "frame", id: 0, frame: preinit("bystander") }, 0);
    arbitrator.step({ kind: "secured", id: 0, commonName: "bystander" }, 0);
    for (const frame of [init(), ...LISTS]) arbitrator.step({ kind: "frame", id: 0, frame }, 0);
    const bystander = () => structuredClone(arbitrator.clusters.get("bystander"));
    const before = bystander();

    const [open, alarms] = [new Set(), new Map()];
    let nowMs = 0;
    const feed = (input) => {
      for (const effect of arbitrator.step(input, nowMs)) {
        if (effect.id === 0 || (effect.event ?? effect).cluster === "bystander")
          throw new Error(`The bystander got a ${effect.kind}.`);
        if (effect.kind === "close") open.delete(effect.id);
        if (effect.kind === "wake") alarms.set(effect.cluster, effect.atMs);
        if (effect.kind !== "send") continue;
        checkSendable(effect.message);
        votes.add(effect.message.vote);
      }
    };
    const pass = (ms) => {
      nowMs += ms;
      for (const [cluster, atMs] of [...alarms]) {
        if (atMs > nowMs) continue;
        alarms.delete(cluster);
        feed({ kind: "wake", cluster });
        expect(alarms.get(cluster) ?? Infinity).toBeGreaterThan(nowMs);
      }
    };
    for (const { slot: id, name, leases, bytes, closes, delayMs } of steps) {
      pass(delayMs);
      const frames = framesOf(bytes);
      if (!open.has(id)) {
        open.add(id);
        feed({ kind: "opened", id, address: "bad:1" });
        const terms = leases && { ...CASTVOTE_CAPABILITIES, instanceId: 4n, leaseMs: 11_000 };
        const hello = init({ nodeId: id, algorithm, heartbeatMs: 8000, ...terms });
        if (closes !== 2) frames.unshift(preinit(name), hello, ...LISTS);
      }
      for (const frame of frames) feed({ kind: "frame", id, frame });
      if (closes < 2) feed({ kind: "closed", id, closeNotify: closes === 1 });
    }
    for (const id of [...open]) feed({ kind: "closed", id, closeNotify: false });
    pass(1e6);
    expect(arbitrator.connectionCount).toBe(1);
    for (const cluster of arbitrator.clusters.values())
      expect(cluster.isDeserted(nowMs)).toBe(cluster.name !== "bystander");
    expect(bystander()).toEqual(before);
  });
  fc.assert(property, rounds(300));
  expect([...votes]).toEqual(expect.arrayContaining(["ack", "nack"]));
});

test("nothing that an arbitrator sends breaks the node, or makes it spin", () => {
  const step = fc.record({
    bytes: wireBytes(replies),
    greeting: messages("initReply"),
    ring: fc.option(ringId, { freq: 2 }),
    delayMs,
  });
  const algorithms = fc.constantFrom("ffsplit", "lms");
  let grants = 0;
  const property = fc.property(algorithms, script(step), (algorithm, steps) => {
    const nodes = [{ nodeId: 1 }, { nodeId: 2 }];
    const setup = { nodes, algorithm, tieBreaker: { mode: "lowest" }, keepActive: true };
    const config = configOf({ ...setup, heuristics: "off", waitForAll: false }, 10_000);
    const identity = { nodeId: 1, instanceId: 1n };
    const options = { identity, config, limits: QDEVICE_DEFAULTS, expectedVotes: 3 };
    const device = new Device(
      { ...options, ringTiming: defaultRingTiming(2), random: () => 0.5 },
      0,
    );
    let [nowMs, connected, greeting] = [0, false, undefined];
    const feed = (first) => {
      const inputs = [first];
      for (const input of inputs) {
        if (inputs.length > 1000) throw new Error("The node does not come to rest.");
        if (input.kind === "frame" && !connected) continue;
        for (const effect of device.step(input, nowMs)) {
          const { kind, message } = effect;
          if (kind === "connect" || kind === "close") connected = kind === "connect";
          if (kind === "connect") inputs.push({ kind: "connected" });
          if (kind === "probe") inputs.push({ kind: "probed", answered: true });
          if (kind === "poll") inputs.push({ kind: "polled", result: "accepted" });
          if (effect.castVote) grants++;
          if (kind !== "send") continue;
          checkSendable(message);
          const type = `${message.type}Reply`;
          if (greeting && ["preinit", "init", "setOption"].includes(message.type))
            inputs.push({ kind: "frame", frame: { ...greeting, type, seq: message.seq } });
        }
        if (input === inputs.at(-1) && device.wakeAtMs <= nowMs) inputs.push({ kind: "wake" });
      }
    };
    feed({ kind: "ring", ringId: RING, members: [1, 2] });
    for (const next of steps) {
      nowMs += next.delayMs;
      greeting = next.greeting;
      feed({ kind: "wake" });
      for (const frame of framesOf(next.bytes)) feed({ kind: "frame", frame });
      if (next.ring) feed({ kind: "ring", ringId: next.ring, members: [1] });
    }
  });
  fc.assert(property, rounds(300));
  expect(grants).toBeGreaterThan(0);
});
