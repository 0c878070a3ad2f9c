import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseConf } from "../../src/corosync-conf/text/parse.js";
import { examineFile, examineRunning } from "../../src/doctor/configuration.js";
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
  return findingsOf((report) => examineFile(file, running(changes), LIMITS, report));
}

test("a file that cannot be read only warns", async () => {
  expect(await compared(undefined)).toMatch(/^warn configuration Cannot read .* --config\.$/);
});

test("keys that corosync sets by itself are no difference", async () => {
  expect(await compared(PCS, { "quorum.cancel_wait_for_all": "1" })).toBe("");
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
  expect(await findingsOf((report) => examineRunning(cmap, LIMITS, report))).toMatch(expected);
});

test.each([
  [["--wait", "0"], "Invalid value '0' for option '--wait'"],
  [["-S", "typo=1"], "in -S or COROSYNC_QDEVICE_OPTIONS: corosync-qdevice: Unknown option 'typo'"],
])("doctor %j examines nothing", async (args, words) => {
  const { finished } = launch(process.execPath, [programFile("castvote"), "doctor", ...args]);
  expect(await finished).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(words) });
});
