import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseConf } from "../../src/corosync-conf/text/parse.js";
import { examineKeys } from "../../src/doctor/configuration.js";
import { compareFile, reportComparison } from "../../src/doctor/file.js";
import { DEFAULT_CONFIG_LIMITS as LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { PCS } from "../corosync-conf/samples.js";
import { launch, scratchFolder } from "../control/harness.js";
import { programFile } from "../pki/support.js";
import { findingsOf } from "./support.js";

function running(changes: Record<string, string> = {}) {
  return new Map([...parseConf(Buffer.from(PCS)).cmap!, ...Object.entries(changes)]);
}

function compared(text: string | undefined, changes?: Record<string, string>) {
  const file = join(scratchFolder(), "corosync.conf");
  if (text !== undefined) writeFileSync(file, text);
  return findingsOf(async (report) =>
    reportComparison(file, await compareFile(file, running(changes), LIMITS), false, report),
  );
}

test("a file that cannot be read only warns", async () => {
  expect(await compared(undefined)).toMatch(/^warn configuration Cannot read .* --config\.$/);
});

const SECAUTH_YES = PCS.replace(/crypto_cipher.*\n.*/, "secauth: yes");

/** `text` against a corosync that started with `loaded`. */
async function edited(loaded: string | undefined, text: string) {
  const file = join(scratchFolder(), "corosync.conf");
  writeFileSync(file, text);
  const keys = [...parseConf(Buffer.from(loaded ?? "")).cmap!];
  const cmap = new Map(keys.filter(([key]) => !key.startsWith("system.")));
  const result = await compareFile(file, loaded === undefined ? undefined : cmap, LIMITS);
  const said = await findingsOf((report) => reportComparison(file, result, false, report));
  return { said, goesOn: result.cmap !== undefined };
}

test.each([
  ["as it is", SECAUTH_YES, SECAUTH_YES],
  ["with a system block", SECAUTH_YES, `${SECAUTH_YES}system {\nsched_rr: no\n}\n`],
  ["with another edit", SECAUTH_YES, SECAUTH_YES.replace("arbiter.example", "other.example")],
  ["with an edit of the log", SECAUTH_YES, SECAUTH_YES.replace("timestamp: on", "debug: on")],
  ["while corosync is down", undefined, SECAUTH_YES],
])("an error that corosync starts with is borne, %s", async (_, loaded, text) => {
  const { said, goesOn } = await edited(loaded, text);
  expect(said).toMatch(/^warn configuration Mend the file: .*totem.secauth/m);
  expect(said).not.toContain("FAIL");
  expect(goesOn).toBe(true);
});

test("an error is a break if it is new, and only that one", async () => {
  expect((await edited(PCS, SECAUTH_YES)).said).toMatch(/^FAIL .*totem.secauth/m);
  const { said } = await edited(SECAUTH_YES, SECAUTH_YES.replace("ffsplit", "fsplit"));
  expect(said).toMatch(
    /^warn configuration Mend the file: .*secauth.*\nFAIL (?!.*secauth).*"fsplit"/m,
  );
  // The error is at the second node, whose keys have not changed.
  const twins = await edited(PCS, PCS.replace("10.0.0.1", "10.0.0.2"));
  expect(twins.said).toMatch(/^FAIL .*nodelist.node.1.ring0_addr/m);
});

test("an error that stops corosync is a break, even if a reload has taken it", async () => {
  const text = PCS.replace("votequorum", "votequorum\ntwo_node: 1");
  expect((await edited(text, text)).said).toMatch(/^FAIL .*two_node.*\[stops corosync\]$/);
});

test("a change in the totem block is named, but not its secret", async () => {
  const { said } = await edited(PCS, PCS.replace("transport: knet", "token: 5000"));
  expect(said).toContain('totem.token is "5000" in the file and not set in corosync.');
  expect(said).toContain('totem.transport is not set in the file and "knet" in corosync.');
  const keyed = (letter: string) => PCS.replace("transport: knet", `key: ${letter.repeat(128)}`);
  const rekeyed = await edited(keyed("a"), keyed("b"));
  expect(rekeyed.said).toContain("totem.key is not the same");
  expect(rekeyed.said).not.toMatch(/aaa|bbb/);
});

test.each([
  ["misspelt", PCS.replace("device {", "devices {"), /Did you mean quorum.device\?/],
  [
    "removed",
    PCS.replace(/\n {4}device \{[^]*?\n {4}\}/, ""),
    /restart\. Put the device block back/,
  ],
])("a device block that is %s is a risk", async (_, text, cause) => {
  const [risk] = /^RISK configuration .*has no quorum device.*/m.exec(
    (await edited(PCS, text)).said,
  )!;
  expect(risk).toMatch(cause);
  expect((await edited(text, text)).said).toBe("");
});

test("keys that corosync sets by itself are no difference", async () => {
  expect(await compared(PCS, { "quorum.cancel_wait_for_all": "1" })).toBe("");
  const filledIn = { bindnetaddr: "10.0.0.1", mcastaddr: "239.192.0.1", mcastport: "5405" };
  for (const [name, value] of Object.entries(filledIn)) {
    expect(await compared(PCS, { [`totem.interface.0.${name}`]: value })).toBe("");
  }
  expect(await compared(PCS.replace("nodeid: 2", ""))).not.toContain("differs");
  expect(await compared(PCS.replace("nodeid: 2", "nodeid: 3"))).toContain("differs");
});

test("of many differences, the first are named and the rest counted", async () => {
  const keys = Array.from({ length: 11 }, (_, at) => [`quorum.key${at}`, "1"]);
  const findings = await compared(PCS, Object.fromEntries(keys));
  expect(findings.match(/is not set in the file and "1" in corosync/g)).toHaveLength(8);
  expect(findings).toContain("So do 3 more keys.");
});

test.each([
  [{ "quorum.provider": "other" }, /^FAIL configuration corosync runs without votequorum/],
  [
    { "quorum.device.timeot": "1" },
    /^warn configuration quorum.device.timeot: .*\nok configuration Cluster "shop", 2 nodes, ffsplit/,
  ],
])("corosync running with %j", async (changes, expected) => {
  const cmap = running(changes);
  expect(await findingsOf((report) => examineKeys(cmap, LIMITS, report, { remedy: "" }))).toMatch(
    expected,
  );
});

test.each([
  [["--wait", "0"], "Invalid value '0' for option '--wait'"],
  [["-S", "typo=1"], "in -S or COROSYNC_QDEVICE_OPTIONS: corosync-qdevice: Unknown option 'typo'"],
])("doctor %j examines nothing", async (args, words) => {
  const { finished } = launch(process.execPath, [programFile("castvote"), "doctor", ...args]);
  expect(await finished).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(words) });
});
