import { expect, test } from "vitest";
import { ERRORS } from "../../../src/protocol/messages.js";
import {
  faultOfDial,
  wrongService,
  type Dial,
} from "../../../src/qdevice/core/link/connection-errors.js";
import { linkFault, type LinkCode } from "../../../src/qdevice/core/link/fault.js";
import { faultOfRefusal } from "../../../src/qdevice/core/link/introduction.js";
import { Outage } from "../../../src/qdevice/core/link/outage.js";
import { PathChooser, type PathInput } from "../../../src/qdevice/core/paths/chooser.js";

const of = (code: LinkCode) => linkFault(code, "what.", "Remedy.");
const V6 = { address: "fd00::1" };

// As Linux and Node give them under nftables and `ip route`.
test.each<[string, string, Partial<Dial> & { local?: true }, LinkCode]>([
  ["a closed port", "ECONNREFUSED", {}, "linkRefused"],
  ["ICMP prohibited", "EHOSTUNREACH", {}, "linkRejected"],
  [
    "ICMP prohibited, at a limited rate",
    "EHOSTUNREACH",
    { arp: true, waitedMs: 3000 },
    "linkRejected",
  ],
  ["ICMPv6 prohibited", "EACCES", V6, "linkRejected"],
  ["no ARP, asked for earlier", "EHOSTUNREACH", { arp: false }, "linkHostDown"],
  ["no ARP at a router", "EHOSTUNREACH", { waitedMs: 3100 }, "linkHostDown"],
  ["no IPv6 neighbour", "EHOSTUNREACH", V6, "linkHostDown"],
  ["no route", "ENETUNREACH", { local: true }, "linkNoRoute"],
  ["an unreachable route", "EHOSTUNREACH", { local: true }, "linkNoRoute"],
  ["a blackhole route", "EINVAL", { local: true }, "linkNoRoute"],
  ["a prohibited route", "EACCES", { ...V6, local: true }, "linkBlockedHere"],
  ["a local policy", "EPERM", { local: true }, "linkBlockedHere"],
  ["no free descriptor", "EMFILE", { local: true }, "linkFailed"],
])("%s", (_, code, { local, ...dial }, expected) => {
  const error = Object.assign(new Error(`connect ${code}${local ? " - Local (0.0.0.0:0)" : ""}`), {
    code,
  });
  expect(faultOfDial(error, { address: "192.0.2.1", port: 1, waitedMs: 1, ...dial }).code).toBe(
    expected,
  );
});

test.each([
  ["SSH-2.0-x\r\n", "an SSH server", String.raw`"SSH-2.0-x\x0d\x0a"`],
  ["HTTP/1.1 400", "a web server", '"HTTP/1.1 400"'],
  ["\x15\x03\x03\x00\x02\x02\x0a", "starts with TLS", String.raw`"\x15\x03\x03`],
  ["\x1b[2J\xff", "not a qnetd.", String.raw`"\x1b[2J\xff"`],
])("a service that says %j", (bytes, name, shown) => {
  const { what, evidence } = wrongService(Buffer.from(bytes, "latin1"));
  expect(what).toContain(name);
  expect(evidence).toEqual([expect.stringContaining(shown)]);
});

test.each<[number, LinkCode, string]>([
  [ERRORS.revoked, "linkRevoked", "`castvote invite 'a b' --existing`"],
  [ERRORS.duplicateNodeId, "linkDuplicateId", "renamed"],
  [ERRORS.algorithmDiffers, "linkAlgorithmDiffers", "same corosync.conf"],
  [ERRORS.tieBreakerDiffers, "linkTieBreakerDiffers", "same corosync.conf"],
  [ERRORS.invalidHeartbeat, "linkHeartbeat", "Change the timeout"],
  [999, "linkDenied", "its log"],
])("error %i has its own code and remedy", (error, code, remedy) => {
  expect(faultOfRefusal(error, "a b")).toMatchObject({
    code,
    remedy: expect.stringContaining(remedy),
  });
});

test("each new kind of failure is news, and a flaky path hides no refusal for long", () => {
  const [CA, DROP, REFUSED] = ["linkForeignCa", "linkDropped", "linkRefused"] as const;
  const outage = new Outage(of(REFUSED), 0);
  const news = (...codes: LinkCode[]) => codes.filter((code) => outage.add(of(code)));
  expect(news(REFUSED, CA, CA, DROP, CA)).toEqual([CA, DROP, CA]);
  expect(news(DROP, CA, DROP, DROP, CA, REFUSED)).toEqual([]);
  expect(outage.cause.code).toBe(CA);
  expect(news(DROP, DROP, DROP, DROP)).toEqual([DROP]);
});

test("a path that is down does not hide why another was refused", () => {
  const config = { host: "a", port: 1, furtherHosts: [] };
  const chooser = new PathChooser({ config, timeoutMs: 10_000, mayMove: true });
  const step = (input: PathInput) => chooser.step(input, 0);
  step({ kind: "want" });
  expect(chooser.obstacle?.code).toBe("linkDnsSilent");
  step({ kind: "resolved", host: chooser.hosts[0]!, addresses: ["fd00::1", "192.0.2.1"] });
  const [v6, v4] = chooser.paths;
  step({ kind: "unanswered", path: v6!, fault: of("linkNoRoute") });
  expect(step({ kind: "answered", path: v4!, id: 1n })).toContainEqual({ kind: "dial", path: v4 });
  step({ kind: "ended", fault: of("linkForeignCa") });
  step({ kind: "want" });
  const effects = step({ kind: "unanswered", path: v6!, fault: of("linkNoRoute") });
  expect(effects).toContainEqual({ kind: "abort", fault: of("linkForeignCa") });
});
