import { once } from "node:events";
import { chmodSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { askDaemon, examineJoining, examineVote } from "../../src/doctor/membership.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { linksText } from "../../src/qdevice/status/links-text.js";
import type { LinksSnapshot } from "../../src/qdevice/status/links-snapshot.js";
import { freezeAndFill, launch, scratchFolder, untilAnswering } from "../control/harness.js";
import { findingsOf } from "./support.js";

const CONFIG = { host: "arbiter", port: 5403 } as DeviceConfig;
const VOTES = {
  ...{ nodeId: 1, members: [], total: 3, needed: 2, deviceVotes: 1 },
  ...{ quorate: true, registered: true, alive: true, castVote: true },
};

function daemonWith(links: Partial<LinksSnapshot>) {
  const usual = { hasVote: true, reason: "Why.", leaseLeftMs: 0, promise: "holds" } as const;
  const peers = { compared: [], uncompared: [], differences: [] };
  return {
    status: "QNetd host:\t\tarbiter:5403\nState:\t\t\tConnected\n",
    links: linksText({ ...usual, cautions: [], paths: [], peers, ...links }),
  };
}

async function socketAnswering(reply: string) {
  const socketFile = join(scratchFolder(), "s");
  const server = createServer((socket) => socket.once("data", () => socket.end(reply)));
  await once(server.listen(socketFile), "listening");
  onTestFinished(() => void server.close());
  return socketFile;
}

const asked = (socketFile: string) => findingsOf(() => askDaemon(socketFile, 30_000));

test.each<[Partial<LinksSnapshot>, RegExp]>([
  [{}, /^ok joining qdevice is connected to arbiter:5403\.$/],
  [{ cautions: ["One.", "Two."] }, /^warn joining One\.\nwarn joining Two\.\nok/],
  [
    { paths: [{ key: "host_b", endpoint: "b:5403", state: "foreign", notes: [] }] },
    /^warn joining The paths lead to different arbitrators.*\nok/,
  ],
])("joining with %j", async (links, expected) => {
  const daemon = daemonWith(links);
  expect(await findingsOf((report) => examineJoining(daemon, CONFIG, report))).toMatch(expected);
});

test.each([
  [{ registered: false, alive: false }, /^FAIL vote Corosync has no device registered/],
  [{ alive: false, castVote: false }, /^FAIL vote .*\(NA\)\. Why\. This side has 3 of the 2/],
  [{ deviceVotes: 0 }, /^FAIL vote The device's vote is worth 0/],
])("the vote with %j", async (changes, expected) => {
  const votes = { ...VOTES, ...changes };
  const findings = await findingsOf((report) => examineVote(daemonWith({}), votes, report));
  expect(findings).toMatch(expected);
});

test("a daemon without a finding of it is told that it uses the old host", async () => {
  const moved = { ...CONFIG, host: "new" };
  expect(await findingsOf((report) => examineJoining(daemonWith({}), moved, report))).toMatch(
    /^warn joining qdevice still uses arbiter:5403, not new:5403/,
  );
});

test("a daemon that is not at work gives its own reason", async () => {
  const socketFile = await socketAnswering("Error\nQdevice has no vote: it is idle.\n");
  expect(await asked(socketFile)).toBe("FAIL joining Qdevice has no vote: it is idle.");
});

test("a socket that this user may not open", async () => {
  const socketFile = await socketAnswering("OK\n");
  chmodSync(socketFile, 0);
  const isRoot = process.geteuid!() === 0;
  if (isRoot) process.seteuid!(65_534);
  const findings = await asked(socketFile).finally(() => isRoot && process.seteuid!(0));
  expect(findings).toMatch(/^FAIL joining This user may not open .* Run as root\.$/);
});

test("a frozen daemon whose queue of clients is full is not called stopped", async () => {
  const socketFile = join(scratchFolder(), "s");
  const daemon = `net.createServer((s) => s.on("error", () => 0).end("OK\\n"))
    .listen({ path: process.argv[1], backlog: 1 })`;
  const { child } = launch(process.execPath, ["-e", daemon, socketFile]);
  await untilAnswering(socketFile);
  await freezeAndFill(child, socketFile);
  expect(await asked(socketFile)).toMatch(/^FAIL joining qdevice does not answer.*frozen.*restart/);
});
