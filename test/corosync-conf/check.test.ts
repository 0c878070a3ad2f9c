import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { checkConf, formatFinding } from "../../src/corosync-conf/check.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { NODES_MAX } from "../../src/corosync-conf/rules/startup/members.js";
import type { Platform } from "../../src/corosync-conf/rules/startup/proxmox.js";
import { CLUSTER_NODES_MAX } from "../../src/qnetd/core/policy.js";
import { NO_DEVICE, PCS, REFUSED, SOUND, STOP_THE_START, withNodes } from "./samples.js";

function check(text: string | Buffer, platform?: Platform) {
  const { findings } = checkConf(Buffer.from(text), DEFAULT_CONFIG_LIMITS, platform);
  return findings.map((finding) => formatFinding("f", finding));
}

const edit = (from: string | RegExp, to: string) => PCS.replace(from, to);
const inDevice = (lines: string) => edit("votes: 1\n", `votes: 1\n${lines}\n`);
const inQuorum = (line: string, text = PCS) => text.replace("votequorum\n", `votequorum\n${line}`);
const STANDBY = "timeout: 30000\nsync_timeout: 90000";
const LMS = edit("ffsplit", "lms");

const MISTAKES: Record<string, [string | Buffer, string]> = {
  "secauth: On": [
    edit(/crypto_cipher.*\n.*/, "secauth: On"),
    '5: error: totem.secauth: Corosync ignores "On" without a word, so encryption stays off',
  ],
  "an ignored word that means the default": [
    edit("transport: knet", "block_unlisted_ips: on"),
    '4: warning: totem.block_unlisted_ips: Corosync ignores "on"',
  ],
  "a key file without encryption": [
    edit(/crypto_cipher.*\n.*/, "keyfile: /k"),
    "5: warning: totem.keyfile: The key is not used",
  ],
  "a ringnumber": [
    edit("transport: knet", "interface {\nringnumber: 1\n}"),
    "5: error: totem.interface.ringnumber: Corosync 3 ignores this",
  ],
  "a host in curly quotes": [
    edit("arbiter.example", "\u201carbiter\u201d"),
    "33: error: quorum.device.net.host: This value has a curly quote",
  ],
  "a host that is a node": [
    edit("arbiter.example", "10.0.0.2"),
    "33: error: quorum.device.net.host: 10.0.0.2 is node2 of this cluster",
  ],
  "a name in Latin-1": [
    Buffer.from(edit("shop", "b\u00fcro"), "latin1"),
    "3: error: totem.cluster_name: The name has bytes that are not UTF-8",
  ],
  "a semicolon after a name": [
    edit("shop", "shop;"),
    '3: error: totem.cluster_name: The value is "shop;". Corosync reads the ";"',
  ],
  "a name in quotes": [edit("shop", '"shop"'), "3: error: totem.cluster_name: The value is"],
  "a no-break space in a word": [
    edit(": ffsplit", ":\u00a0ffsplit"),
    '32: error: quorum.device.net.algorithm: "\u00a0ffsplit" is not valid. It has a no-break space',
  ],
  "a typographic dash in a command": [
    inDevice("heuristics {\nmode: on\nexec_a: /bin/ping \u2013c1 gw\n}"),
    "32: error: quorum.device.heuristics.exec_a: The value has a typographic dash",
  ],
  "an octal address": [
    edit("10.0.0.2", "10.0.0.020"),
    "18: error: nodelist.node.1.ring0_addr: 10.0.0.020 is read as 10.0.0.16",
  ],
  "a repeated name": [edit("node2", "node1"), "19: error: nodelist.node.1.name: This is also"],
  "a block in a node": [
    edit("nodeid: 2", "nodeid: 2\nlink {\n}"),
    "21: error: nodelist.node.link: No block belongs in node",
  ],
  "a dotted number": [
    `${PCS}totem.token: 9000\n`,
    "42: error: totem.token: Corosync takes a number only inside",
  ],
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
  expect(check(text)[0]).not.toContain("[stops corosync]");
});

test.each(Object.entries({ ...REFUSED, ...STOP_THE_START }))(
  "names %s, and says that it stops corosync",
  (_name, [text, start]) => {
    expect(check(text)).toEqual([expect.stringContaining(`f:${start}`)]);
    expect(check(text)[0]).toMatch(/ \[stops corosync\]$/);
  },
);

test("takes no more nodes than corosync and the arbitrator do", () => {
  expect(NODES_MAX).toBeLessThanOrEqual(CLUSTER_NODES_MAX);
  expect(check(withNodes(384))).toEqual([]);
  expect(check(withNodes(386))).toEqual([
    expect.stringMatching(/error: nodelist: 386 .* most 384/),
  ]);
});

test.each<[string, string, Platform, RegExp | undefined]>([
  ["the defaults", PCS, "proxmoxWithHa", undefined],
  [
    "the longest that fit",
    inDevice("timeout: 12000\nsync_timeout: 38400"),
    "proxmoxWithHa",
    undefined,
  ],
  ["a standby's, elsewhere", inDevice(STANDBY), "unknown", undefined],
  [
    "a standby's",
    inDevice(STANDBY),
    "proxmoxWithHa",
    /:31: error: .* 97 s .* timeout to 12000 and sync_timeout to 36000/,
  ],
  ["a standby's, with no services", inDevice(STANDBY), "proxmox", /:31: warning: .* 97 s/],
  [
    "a timeout alone",
    inDevice("timeout: 20000"),
    "proxmoxWithHa",
    /:30: error: .* 47 s .*twice timeout/,
  ],
  ["many nodes", withNodes(10), "proxmoxWithHa", /error: .* 49 s .* timeout to 8000/],
  [
    "a long token",
    NO_DEVICE.replace("transport: knet", "token: 30000"),
    "proxmoxWithHa",
    /:4: error: .* 66 s .*Lower totem.token/,
  ],
  [
    "a file of its own",
    SOUND.Proxmox!.replace("model: net", `model: net\n${STANDBY}`),
    "unknown",
    /warning: .*laid out as Proxmox.* 99 s/,
  ],
])("holds timeouts to Proxmox's watchdog: %s", (_name, text, platform, pattern) => {
  const found = check(text, platform).filter((it) => it.includes("watchdog"));
  expect(found).toEqual(pattern ? [expect.stringMatching(pattern)] : []);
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
  expect(run(NO_DEVICE, "a.conf")).toMatch(
    /^0 a.conf:24: .*\na.conf is sound, with 1 warning.\nNot checked.*\n$/,
  );
  const testing = edit("ffsplit", "test");
  expect(run(testing, "a.conf")).toMatch(/^1 a.conf:32: error: .*\na.conf has 1 error.\n$/);
  expect(run(testing, "-S", "net_test_algorithm_enabled=on", "a.conf")).toMatch(
    /^0 a.conf is sound.\nNot checked.*`corosync -t -c a.conf`.*\n$/,
  );
  expect(run(inQuorum("two_node: 1"), "a.conf")).toMatch(
    /^1 .*\na.conf has 1 error. Corosync will not start with it.\n$/,
  );
  expect(run(inDevice(STANDBY), "--proxmox", "a.conf")).toMatch(/^1 .*watchdog/);
  expect(run("", "b.conf")).toBe(
    "2 castvote check: Cannot read b.conf: No such file or directory. Check the path, or put the file there.\n",
  );
  expect(run("\n".repeat(2 ** 20 + 1), "a.conf")).toMatch(/^2 .* is over 1048576 bytes/);
}, 60_000);

test("a file's control characters never reach the terminal", () => {
  const findings = [inQuorum("\x1bc {\n}"), edit("shop", "shop\u009b\u202e")].flatMap(check);
  expect(findings.join()).toMatch(/quorum\.\\u001bc.*shop\\u009b\\u202e/);
  expect(findings.join()).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
});
