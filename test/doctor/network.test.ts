import { expect, onTestFinished, test, vi } from "vitest";
import { examineNetwork } from "../../src/doctor/network.js";
import { encode } from "../../src/protocol/codec.js";
import { ERRORS, type Message } from "../../src/protocol/messages.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { listen } from "../support/listen.js";
import { startQnetd } from "../support/wire-client.js";
import { findingsOf } from "./support.js";

vi.mock("../../src/runtime/lookup.js", () => ({
  lookUp: async (name: string) => {
    if (name === "arbiter") return ["127.0.0.1"];
    throw Object.assign(new Error(name), { code: "ENOTFOUND" });
  },
}));

// No test asks this machine's name servers.
vi.mock("node:dns/promises", () => ({
  Resolver: class {
    resolve4 = () => Promise.reject(Object.assign(new Error(), { code: "ENOTFOUND" }));
    cancel = () => undefined;
  },
}));

function examined(changes: Partial<DeviceConfig>, waitMs = 30_000) {
  const usual = { clusterName: "shop", tls: "off", furtherHosts: [], forceIpVersion: 0 };
  const config = { ...usual, ...changes } as DeviceConfig;
  const visitor = { config, settings: QDEVICE_DEFAULTS, secureContext: undefined, waitMs };
  return findingsOf((report) => examineNetwork(visitor, report));
}

test("a name without an address of the forced version", async () => {
  expect(await examined({ host: "typo", forceIpVersion: 6 })).toMatch(
    /^FAIL name "typo": its name does not resolve to an IPv6 address/,
  );
});

test("a name that fails only warns while another path works", async () => {
  const { port, stop } = await startQnetd("castvote");
  onTestFinished(stop);
  const furtherHosts = [{ key: "host_b", host: "arbiter", port }];
  expect(await examined({ host: "typo", port, furtherHosts })).toMatch(
    /^warn name "typo": .*\nok name .*\nok port A qnetd answers at 127\.0\.0\.1:\d+\.\nwarn TLS Not in use/,
  );
});

/** An arbitrator that greets with `reply`, and then says no more. */
async function greetingWith(reply: Message) {
  const { port } = await listen((socket) => socket.once("data", () => socket.write(encode(reply))));
  return { host: "arbiter", port };
}

test.each<[Message, RegExp]>([
  [{ type: "serverError", error: ERRORS.tooLong }, /\nFAIL port .*error 5/],
  [{ type: "serverError" }, /\nFAIL port .*refused this node without saying why/],
  [{ type: "echoReply", seq: 1 }, /\nFAIL port .*it sent an unexpected echoReply/],
])("an arbitrator that greets with %j", async (reply, expected) => {
  expect(await examined(await greetingWith(reply))).toMatch(expected);
});

test("a TLS handshake that gets no answer", async () => {
  const reply = { type: "preinitReply", seq: 1, tls: "on", clientCertRequired: true } as const;
  expect(await examined({ ...(await greetingWith(reply)), tls: "on" }, 3000)).toMatch(
    /\nok port .*\nFAIL TLS .*the TLS handshake does not finish.*MTU.* Seen: no answer within [\d.]+ s$/,
  );
});

test("a node that reaches a group through one member alone is warned", async () => {
  const through = async (membersAt: (port: number) => string, further = false) => {
    const { port } = await listen((socket) =>
      socket.once("data", () => {
        const group = { groupOwner: "b:5403", groupMembers: membersAt(port) };
        socket.write(encode({ type: "preinitReply", seq: 1, tls: "off", ...group }));
      }),
    );
    return examined({
      host: "arbiter",
      port,
      furtherHosts: further ? [{ key: "host_b", host: "b", port }] : [],
    });
  };
  const sound = /\nok group The arbitrator is a group, and its owner is b:5403\.[^\n]*$/;
  for (const own of ["127.0.0.1", "ARBITER"]) {
    const membersAt = (port: number) => `b:5403 ${own}:${port}`;
    expect(await through(membersAt)).toMatch(
      /\nwarn group .* only through the member .*\.net\.host_NAME/,
    );
    expect(await through(membersAt, true)).toMatch(sound);
  }
  expect(await through(() => "a:5403 b:5403")).toMatch(sound);
  expect(await through(() => "b:5403")).toMatch(/\nwarn group No other member could take over/);
});

test("a member that knows of no owner is quoted", async () => {
  const reply = { type: "serverError", error: ERRORS.noOwner, reason: "etcd is down." } as const;
  expect(await examined(await greetingWith(reply))).toMatch(/\nFAIL port .*no owner.*etcd is down/);
});
