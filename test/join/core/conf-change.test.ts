import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { checkConf } from "../../../src/corosync-conf/check.js";
import { readDeviceConfig } from "../../../src/corosync-conf/rules/device.js";
import { keysOf, withDevice, withoutDevice } from "../../../src/join/core/conf-change.js";
import { diffLines } from "../../../src/join/core/diff.js";
import { CONF_BYTES_MAX } from "../../../src/join/nodes/shell-survey.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { Host } from "../../lab/index.js";
import { describeWith } from "../../support/needs.js";
import { type Case, cases } from "../confs.js";
import { isTrueDiff } from "../diffs.js";

const SEED = 5403;
const VERSION = "totem.config_version";
const COUNT_LINE = /^[ \t]*(two_node|expected_votes|config_version)[ \t]*:/;
const DEVICE_LINE = /^[ \t]*(model|votes|(sync_)?timeout|host(_\w+)?|port|tls|algorithm)[ \t]*:/;
const DEVICE_KEY =
  /^quorum\.device\.(model|votes|(sync_)?timeout|net\.(host.*|port|tls|algorithm))$/;
const PAIR = { addresses: [{ host: "192.0.2.10", port: 5403 }], nodeCount: 2 };

interface Edited extends Case {
  readonly joined: Buffer;
  readonly left: Buffer;
}

function edit(it: Case): Edited {
  const joined = withDevice(it.conf, it.wish);
  return { ...it, joined, left: withoutDevice(joined, it.wish.nodeCount, true) };
}

function forAll(check: (edited: Edited) => void, among: (it: Case) => boolean = () => true) {
  const property = fc.property(cases.filter(among), (it) => void check(edit(it)));
  fc.assert(property, { seed: SEED, numRuns: 200 });
}

function linesBesides(conf: Buffer, ...patterns: RegExp[]): string[] {
  const lines = conf.toString("latin1").split("\n");
  return lines.filter((line) => !patterns.some((pattern) => pattern.test(line)));
}

/** The lines that `more` has besides those of `fewer`, which it must have in their order. */
function surplus(more: string[], fewer: string[]): string[] {
  let at = 0;
  const rest = more.filter((line) => line !== fewer[at] || ++at < 0);
  expect(fewer.slice(at)).toEqual([]);
  return rest;
}

/** To corosync, a count of 0 is the same as none. */
function meaningOf(conf: Buffer, ignored: (key: string) => boolean) {
  const counts = ([key, value]: [string, string]) =>
    key !== VERSION && !ignored(key) && !(/two_node|expected_votes/.test(key) && value === "0");
  return Object.fromEntries([...keysOf(conf)].filter(counts));
}

describe("for any file", () => {
  test("joining gives the device that was wished for, and a file that passes the check", () => {
    forAll(({ joined, wish, hadDevice }) => {
      const { findings } = checkConf(joined, QDEVICE_DEFAULTS);
      expect(findings.filter(({ severity }) => severity === "error")).toEqual([]);
      const config = readDeviceConfig(keysOf(joined), QDEVICE_DEFAULTS).config!;
      const [first, ...further] = wish.addresses;
      expect(config).toMatchObject(first!);
      const paths = config.furtherHosts.map(({ host, port }) => ({ host, port }));
      expect(paths).toEqual(expect.arrayContaining(further));
      if (wish.timeoutMs) expect(config.timeoutMs).toBe(wish.timeoutMs);
      if (wish.algorithm) expect(config.algorithm).toBe(wish.algorithm);
      else if (!hadDevice) expect(config.algorithm).toBe(wish.nodeCount % 2 ? "lms" : "ffsplit");
      expect(hadDevice ? ["on", "required"] : ["required"]).toContain(config.tls);
    });
  });

  test("no path to an earlier arbitrator is left", () => {
    forAll(
      ({ joined, wish }) => {
        const { furtherHosts } = readDeviceConfig(keysOf(joined), QDEVICE_DEFAULTS).config!;
        expect(furtherHosts).toMatchObject(wish.addresses.slice(1));
      },
      ({ conf, wish }) => keysOf(conf).get("quorum.device.net.host") !== wish.addresses[0]!.host,
    );
  });

  test("joining and then leaving gives a file that means the same", () => {
    const isDevice = (key: string) => key.startsWith("quorum.device.");
    forAll(
      ({ conf, left }) => expect(meaningOf(left, () => false)).toEqual(meaningOf(conf, isDevice)),
      ({ hadDevice }) => !hadDevice,
    );
  });

  test("moving in between does not change what leaving restores", () => {
    forAll(
      ({ joined, left, wish }) => {
        const moved = withDevice(joined, { ...wish, addresses: [{ host: "next", port: 1 }] });
        const leftLater = withoutDevice(moved, wish.nodeCount, true);
        expect(meaningOf(leftLater, () => false)).toEqual(meaningOf(left, () => false));
      },
      ({ hadDevice }) => !hadDevice,
    );
  });

  test("each edit leaves its own result alone", () => {
    forAll(({ joined, left, wish }) => {
      expect(withDevice(joined, wish).toString("latin1")).toBe(joined.toString("latin1"));
      expect(withoutDevice(left, wish.nodeCount, true).equals(left)).toBe(true);
    });
  });

  test("each change raises config_version by one, and none adds it", () => {
    forAll(({ conf, joined, left }) => {
      for (const [before, after] of [
        [conf, joined],
        [joined, left],
      ] as const) {
        const version = keysOf(before).get(VERSION);
        const raised = version && `${BigInt(version) + (after.equals(before) ? 0n : 1n)}`;
        expect(keysOf(after).get(VERSION)).toBe(raised);
      }
    });
  });

  test("joining keeps every other key, and the bytes and order of every other line", () => {
    forAll(({ conf, joined }) => {
      const isOurs = (key: string) => DEVICE_KEY.test(key) || /two_node|expected_votes/.test(key);
      expect(meaningOf(joined, isOurs)).toEqual(meaningOf(conf, isOurs));
      const [before, after] = [conf, joined].map((it) => linesBesides(it, COUNT_LINE, DEVICE_LINE));
      for (const line of surplus(after!, before!))
        expect(line.trim()).toMatch(/^(device \{|net \{|\}|# Before castvote join: .*)$/);
    });
  });

  test("leaving takes out just what joining put in", () => {
    forAll(
      ({ conf, left }) =>
        expect(linesBesides(left, COUNT_LINE)).toEqual(linesBesides(conf, COUNT_LINE)),
      ({ hadDevice, hadLeftover }) => !hadDevice && !hadLeftover,
    );
  });

  test("new lines end as the others do", () => {
    forAll(({ conf, joined, left }) => {
      const endingsOf = (bytes: Buffer) => new Set(bytes.toString("latin1").match(/\r?\n/g));
      expect([endingsOf(joined), endingsOf(left)]).toEqual([endingsOf(conf), endingsOf(conf)]);
    });
  });

  test("the diff that is shown is true, and shows no node", () => {
    forAll(({ conf, joined, left }) => {
      for (const [before, after] of [
        [conf, joined],
        [joined, left],
      ] as const) {
        const diff = diffLines(before, after);
        expect(isTrueDiff(diff, before, after), diff.join("\n")).toBe(true);
        expect(diff.filter((line) => /^[-+].*(ring0_addr|cluster_name)/.test(line))).toEqual([]);
        if (diff.length === 0) continue;
        const spoiled = diff.toSpliced(
          diff.findIndex((line) => line[0] !== " "),
          1,
        );
        expect(isTrueDiff(spoiled, before, after)).toBe(false);
      }
    });
  });
});

describeWith({ root: true, packages: ["corosync", "iproute2"] })("the real corosync", () => {
  test("accepts every edited file", async () => {
    const host = await Host.boot("node1");
    const check = (input: Buffer) =>
      host.tryRun(["sh", "-c", "cat >/run/tried && corosync -t -c /run/tried"], { input });
    try {
      const property = fc.asyncProperty(cases, async (it) => {
        const { joined, left } = edit(it);
        for (const conf of [joined, left]) {
          const { status, stderr } = await check(conf);
          expect(status, stderr).toBe(0);
        }
      });
      await fc.assert(property, { seed: SEED, numRuns: 60, endOnFailure: true });
      const { joined } = edit(fc.sample(cases, { seed: SEED, numRuns: 1 })[0]!);
      expect((await check(Buffer.concat([joined, Buffer.from("\n}\n")]))).status).not.toBe(0);
    } finally {
      await host.close();
    }
  });
});

const quorumOf = (...lines: string[]) => Buffer.from(["quorum {", ...lines, "}", ""].join("\n"));

test("the device is indented as the quorum block is", () => {
  const joined = withDevice(quorumOf("\tprovider: corosync_votequorum", "\ttwo_node: 1"), PAIR);
  expect(joined.toString()).toBe(
    quorumOf(
      "\tprovider: corosync_votequorum",
      "\t# Before castvote join: 2 nodes, two-node mode. castvote leave reads this line.",
      "\tdevice {",
      "\t\tmodel: net",
      "\t\tvotes: 1",
      "\t\tnet {",
      "\t\t\thost: 192.0.2.10",
      "\t\t\ttls: required",
      "\t\t\talgorithm: ffsplit",
      "\t\t}",
      "\t}",
    ).toString(),
  );
});

describe("leaving", () => {
  const countsAfter = (conf: Buffer, nodeCount: number, pairsUseTwoNode: boolean) =>
    Object.fromEntries(keysOf(withoutDevice(conf, nodeCount, pairsUseTwoNode)));

  test("does not restore the counts of a cluster that has grown since", () => {
    const joined = withDevice(quorumOf("two_node: 1", "expected_votes: 2"), PAIR);
    expect(countsAfter(joined, 3, true)).toEqual({});
  });

  test("gives two_node to a pair without a note, unless it fences by quorum", () => {
    const byHand = quorumOf("expected_votes: 3", "device {", "model: net", "}");
    expect(countsAfter(byHand, 2, true)).toEqual({ "quorum.two_node": "1" });
    expect(countsAfter(byHand, 2, false)).toEqual({});
  });

  test("keeps the counts beside a device that corosync never used", () => {
    const unused = quorumOf("expected_votes: 2", "device {", "votes: 1", "}");
    expect(countsAfter(unused, 2, true)).toEqual({ "quorum.expected_votes": "2" });
  });

  test("restores two_node even if expected_votes was no number", () => {
    const joined = withDevice(quorumOf("two_node: 1", "expected_votes: 2 # both"), PAIR);
    expect(countsAfter(joined, 2, false)).toEqual({ "quorum.two_node": "1" });
  });
});

test.for(["key: hunter2", "\tkey : hunter2", "# key: hunter2"])("the diff hides %j", (line) => {
  const conf = Buffer.from(`totem {\n${line}\nconfig_version: 1\n}\n${quorumOf().toString()}`);
  const diff = diffLines(conf, withDevice(conf, PAIR)).join("\n");
  expect(diff).toContain("(hidden)");
  expect(diff).not.toContain("hunter2");
});

describe("a large file is edited in seconds", () => {
  const filled = (line: (index: number) => string) => {
    const count = Math.floor((CONF_BYTES_MAX - 1024) / (line(0).length + 1));
    return Array.from({ length: count }, (_, index) => line(index)).join("\n");
  };
  const node = (index: number) =>
    `node {\nname: n${index}\nnodeid: ${index + 1}\nring0_addr: 10.0.${index >> 8}.${index & 255}\n}`;
  const inNet = (text: string) => `device {\nmodel: net\nnet {\nhost: old\n${text}\n}\n}`;

  test.for([
    [
      "384 nodes",
      "",
      `nodelist {\n${Array.from({ length: 384 }, (_, n) => node(n)).join("\n")}\n}`,
    ],
    ["comments", "", filled(() => `#${" ".repeat(500)}.`)],
    ["empty lines", inNet("#\n".repeat(300)), filled(() => "")],
    ["one key over and over", filled(() => "two_node: 1"), ""],
    ["further hosts", inNet(filled((index) => `host_${100_000 + index}: a`)), ""],
  ])("%s", ([, inQuorum, rest]) => {
    const conf = Buffer.from(`quorum {\n${inQuorum}\n}\n${rest}\ntotem {\nconfig_version: 1\n}\n`);
    const started = process.cpuUsage();
    const joined = withDevice(conf, PAIR);
    const left = withoutDevice(joined, 2, true);
    const diffs = [diffLines(conf, joined), diffLines(joined, left)];
    expect(process.cpuUsage(started).user / 1000).toBeLessThan(10_000);
    expect(keysOf(left).get(VERSION)).toBe("3");
    expect(diffs[0]).toContain("+ config_version: 2");
    expect(diffs[1]!.length).toBeLessThan(400);
  });
});
