import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { checkConf, formatFinding } from "../../src/corosync-conf/check.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { NO_DEVICE, PCS, REFUSED, SOUND } from "./samples.js";

function check(text: string | Buffer) {
  const { findings } = checkConf(Buffer.from(text), DEFAULT_CONFIG_LIMITS);
  return findings.map((finding) => formatFinding("f", finding));
}

const edit = (from: string, to: string) => PCS.replace(from, to);
const inDevice = (lines: string) => edit("votes: 1\n", `votes: 1\n${lines}\n`);
const inQuorum = (line: string, text = PCS) => text.replace("votequorum\n", `votequorum\n${line}`);
const LMS = edit("ffsplit", "lms");

const MISTAKES: Record<string, [string | Buffer, string]> = {
  ...REFUSED,
  two_node: [inQuorum("two_node: 1"), "26: error: quorum.two_node: Corosync will not start"],
  "ffsplit without votes": [edit("votes: 1", ""), "27: error: quorum.device.votes: ffsplit needs"],
  "lms with wrong votes": [
    LMS.replace("votes: 1", "votes: 2"),
    "29: error: quorum.device.votes: lms needs one vote less",
  ],
  "a tie-breaker that is no node": [
    edit("algorithm: ffsplit", "tie_breaker: 7"),
    "32: error: quorum.device.net.tie_breaker: No node has the id 7",
  ],
  "no cluster name": [
    edit("cluster_name: shop", ""),
    "1: error: totem.cluster_name: The arbitrator",
  ],
  "no provider": [
    edit("provider: corosync_votequorum", ""),
    "24: error: quorum.provider: A device",
  ],
  "a comment after the host": [
    edit(".example", ".example # rack 2"),
    '33: error: quorum.device.net.host: "arbiter.example # rack 2" is not valid',
  ],
  "a comment after a name": [
    edit("node2", "node2\t#old"),
    '19: error: nodelist.node.1.name: The value is "node2\\t#old". Corosync reads a comment',
  ],
  "a comment after a command": [
    inDevice("heuristics {\nmode: on\nexec_a: /bin/true # why\n}"),
    "32: error: quorum.device.heuristics.exec_a: The value is",
  ],
  "a repeated address": [
    edit("10.0.0.2", "10.0.0.1"),
    "18: error: nodelist.node.1.ring0_addr: 10.0.0.1 is also",
  ],
  "a misspelt device key": [
    edit("algorithm", "algoritm"),
    "32: warning: quorum.device.net.algoritm: This key is unknown and has no effect. Did you mean quorum.device.net.algorithm?",
  ],
  "a misspelt corosync key": [
    inQuorum("wait_for_al: 1"),
    "26: warning: quorum.wait_for_al: This key is unknown and has no effect. Did you mean quorum.wait_for_all?",
  ],
  "a misspelt block": [
    edit("logging", "loging"),
    "38: warning: loging: This block is unknown and has no effect. Did you mean logging?",
  ],
  "a key given twice": [
    inDevice("timeout: 5000\ntimeout: 6000"),
    "31: warning: quorum.device.timeout: This replaces the value on line 30",
  ],
  "ffsplit on an odd cluster": [
    edit("nodelist {", "nodelist {\nnode {\nnodeid: 3\nring0_addr: c\n}"),
    "36: warning: quorum.device.net.algorithm: ffsplit settles even splits",
  ],
  "lms with wait_for_all": [
    inQuorum("wait_for_all: 1", LMS),
    "26: warning: quorum.wait_for_all: With lms",
  ],
  "slow heuristics": [
    inDevice("heuristics {\nmode: on\nsync_timeout: 40000\nexec_a: /bin/true\n}"),
    "32: warning: quorum.device.heuristics.sync_timeout: Heuristics may take 40000 ms",
  ],
  "a short sync_timeout": [
    inDevice("sync_timeout: 19999"),
    "30: warning: quorum.device.sync_timeout: 19999 ms is under twice timeout",
  ],
  "no device": [NO_DEVICE, "24: warning: quorum.device: No quorum device is configured"],
  "a tie-breaker among ids that need DNS": [
    SOUND.crmsh!.replaceAll("10.0.0.", "host").replace("lowest", "167772161"),
    "41: warning: quorum.device.net.tie_breaker: Whether a node has this id depends on DNS",
  ],
};

test.each(Object.entries(SOUND))("finds nothing in a sound file: %s", (_name, text) => {
  expect(check(text)).toEqual([]);
});

test.each(Object.entries(MISTAKES))("names %s, and nothing else", (_name, [text, start]) => {
  expect(check(text)).toEqual([expect.stringContaining(`f:${start}`)]);
});

test("places every finding on a line of the file, however it is mangled", () => {
  const splice = fc.tuple(fc.nat(PCS.length), fc.nat(20), fc.stringMatching(/^[{}:#\n\r a1.]*$/));
  const property = fc.property(fc.array(splice, { maxLength: 4 }), (splices) => {
    const text = splices.reduce(
      (it, [at, n, put]) => it.slice(0, at) + put + it.slice(at + n),
      PCS,
    );
    for (const found of check(text)) {
      expect(Number(/^f:([1-9]\d*): /.exec(found)?.[1])).toBeLessThanOrEqual(
        text.split("\n").length,
      );
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("exits 0 with warnings, 1 with errors and 2 when it cannot check", () => {
  const cwd = mkdtempSync(join(tmpdir(), "castvote-check-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const run = (text: string, ...args: string[]) => {
    writeFileSync(join(cwd, "a.conf"), text);
    const command = [resolve("dist/cli/castvote.js"), "check", ...args];
    const { status, stdout, stderr } = spawnSync(process.execPath, command, {
      cwd,
      encoding: "utf8",
    });
    return `${status} ${stdout}${stderr}`;
  };
  expect(run(NO_DEVICE, "a.conf")).toMatch(/^0 a.conf:24: .*\na.conf is sound, with 1 warning.\n$/);
  const testing = edit("ffsplit", "test");
  expect(run(testing, "a.conf")).toMatch(/^1 a.conf:32: error: .*\na.conf has 1 error.\n$/);
  expect(run(testing, "-S", "net_test_algorithm_enabled=on", "a.conf")).toBe(
    "0 a.conf is sound.\n",
  );
  expect(run("", "b.conf")).toBe(
    "2 castvote check: Cannot read b.conf: No such file or directory.\n",
  );
  expect(run("\n".repeat(2 ** 20 + 1), "a.conf")).toMatch(/^2 .* is over 1048576 bytes/);
}, 60_000);

test("a file's control characters never reach the terminal", () => {
  const findings = [inQuorum("\x1bc {\n}"), edit("shop", "shop\u009b\u202e")].flatMap(check);
  expect(findings.join()).toMatch(/quorum\.\\u001bc.*shop\\u009b\\u202e/);
  expect(findings.join()).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
});
