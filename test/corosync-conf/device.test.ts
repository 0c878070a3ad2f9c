import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { encode } from "../../src/protocol/codec.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { readDeviceConfig, readTimeoutMs } from "../../src/corosync-conf/rules/device.js";
import { resolveNodeAddresses } from "../../src/corosync-conf/resolve.js";

const D = "quorum.device";
const NET = `${D}.net`;
const H = `${D}.heuristics`;
const N = "nodelist.node";

const SOUND = {
  "totem.cluster_name": "web",
  [`${N}.0.nodeid`]: "1",
  [`${N}.0.ring0_addr`]: "192.168.1.1",
  [`${N}.1.nodeid`]: "2",
  [`${N}.1.ring0_addr`]: "192.168.1.2",
  [`${D}.model`]: "net",
  [`${D}.votes`]: "1",
  [`${NET}.host`]: "arbiter",
};
const THIRD = { [`${N}.2.nodeid`]: "3", [`${N}.2.ring0_addr`]: "192.168.1.3" };
const LMS = { [`${NET}.algorithm`]: "lms", [`${D}.votes`]: undefined };
const NO_IDS = {
  "totem.transport": "udpu",
  [`${N}.0.nodeid`]: undefined,
  [`${N}.1.nodeid`]: undefined,
};
const ON = { [`${H}.mode`]: "on", [`${H}.exec_a`]: "/bin/true" };

const cmapOf = (changes = {}) =>
  new Map(Object.entries({ ...SOUND, ...changes }).filter(([, value]) => value !== undefined));
const read = (changes = {}, limits = {}, addresses?) =>
  readDeviceConfig(cmapOf(changes), { ...DEFAULT_CONFIG_LIMITS, ...limits }, addresses);
const ids = (changes, addresses?) =>
  read(changes, {}, addresses).config?.nodes.map((node) => node.nodeId);

test("a minimal configuration gets stock's defaults", () => {
  expect(read()).toEqual({
    findings: [],
    config: {
      clusterName: "web",
      configVersion: undefined,
      nodes: [{ nodeId: 1 }, { nodeId: 2 }],
      nodeNames: {},
      nodeHosts: [1, 2].map((nodeId) => ({ nodeId, hosts: [`192.168.1.${nodeId}`] })),
      timeoutMs: 10_000,
      syncTimeoutMs: 30_000,
      heartbeatMs: 8000,
      waitForAll: false,
      keepsVote: false,
      host: "arbiter",
      port: 5403,
      tls: "on",
      algorithm: "ffsplit",
      tieBreaker: { mode: "lowest" },
      keepActive: true,
      connectTimeoutMs: 8000,
      furtherHosts: [],
      forceIpVersion: 0,
      heuristics: {
        mode: "off",
        timeoutMs: 5000,
        syncTimeoutMs: 15_000,
        intervalMs: 30_000,
        commands: [],
      },
    },
  });
});

test.each([
  [{ "totem.config_version": "18446744073709551615" }, { configVersion: 2n ** 64n - 1n }],
  [{ "totem.cluster_name": "é".repeat(127) + "x" }, { clusterName: "é".repeat(127) + "x" }],
  [{ "quorum.wait_for_all": "1", "quorum.two_node": "0" }, { waitForAll: true }],
  [{ "quorum.expected_votes": "3" }, { algorithm: "ffsplit" }],
  [{ [`${NET}.host`]: "fe80::1%eth0" }, { host: "fe80::1%eth0" }],
  [{ [`${NET}.port`]: "+065535" }, { port: 65_535 }],
  [{ [`${NET}.tls`]: "Required" }, { tls: "required" }],
  [{ [`${NET}.tls`]: "NO" }, { tls: "off" }],
  [{ [`${NET}.tie_breaker`]: "highest" }, { tieBreaker: { mode: "highest" } }],
  [{ [`${NET}.tie_breaker`]: "2" }, { tieBreaker: { mode: "nodeId", nodeId: 2 } }],
  [{ [`${NET}.keep_active_partition_tie_breaker`]: "0" }, { keepActive: false }],
  [{ [`${NET}.connect_timeout`]: "1000" }, { connectTimeoutMs: 1000 }],
  [{ [`${NET}.force_ip_version`]: "6" }, { forceIpVersion: 6 }],
  [
    { [`${NET}.host_c`]: "[fd00::1]:7", [`${NET}.host_b`]: "b:6", [`${NET}.host_a`]: "fd00::5" },
    {
      furtherHosts: [
        { host: "fd00::5", port: 5403 },
        { host: "b", port: 6 },
        { host: "fd00::1", port: 7 },
      ],
    },
  ],
  [{ [`${D}.timeout`]: "150000", [`${D}.sync_timeout`]: "450000" }, { heartbeatMs: 120_000 }],
  [{ ...LMS, ...THIRD }, { algorithm: "lms" }],
  [{ ...LMS, [`${N}.0.quorum_votes`]: "3", [`${D}.votes`]: "3" }, { algorithm: "lms" }],
  [{ [`${NET}.algorithm`]: "2nodelms" }, { algorithm: "2nodelms" }],
  [
    { [`${D}.timeout`]: "1501", [`${D}.sync_timeout`]: "4001" },
    {
      heartbeatMs: 1200,
      connectTimeoutMs: 1200,
      heuristics: { timeoutMs: 750, syncTimeoutMs: 2000, intervalMs: 4503 },
    },
  ],
  [
    { [`${H}.mode`]: "SYNC", [`${H}.exec_a`]: '/bin/test -e "/a b"', [`${H}.interval`]: "1000" },
    {
      heuristics: {
        mode: "sync",
        intervalMs: 1000,
        commands: [{ name: "a", argv: ["/bin/test", "-e", "/a b"] }],
      },
    },
  ],
  [{ ...ON, [`${H}.mode`]: "off" }, { heuristics: { mode: "off", commands: [] } }],
])("accepts %j", (changes, config) => {
  expect(read(changes)).toMatchObject({ findings: [], config });
});

test.each([
  [`${D}.model`, { [`${D}.model`]: undefined }, "model: net"],
  [`${D}.model`, { [`${D}.model`]: "disk" }, '"disk"'],
  [`${D}.timeout`, { [`${D}.timeout`]: "1" }, "from 1250 to 150000"],
  [`${D}.timeout`, { [`${D}.timeout`]: "10s" }, "milliseconds"],
  [`${D}.votes`, { [`${D}.votes`]: undefined }, "votes: 1"],
  [`${D}.votes`, { [`${D}.votes`]: "2" }, "votes: 1"],
  [`${D}.votes`, { [`${D}.votes`]: "1 # one" }, "line of its own"],
  ["totem.cluster_name", { "totem.cluster_name": undefined }, "cluster_name: NAME"],
  [`${NET}.host`, { [`${NET}.host`]: undefined }, "host: ADDRESS"],
  [`${NET}.host`, { [`${NET}.host`]: "arbiter:5403" }, "no port"],
  [`${NET}.host`, { [`${NET}.host`]: "arbiter # pi" }, "line of its own"],
  [`${NET}.port`, { [`${NET}.port`]: "65536" }, "1 to 65535"],
  [`${NET}.port`, { [`${NET}.port`]: "0x10" }, "1 to 65535"],
  [`${NET}.tls`, { [`${NET}.tls`]: "true" }, "on, off or required"],
  [`${NET}.algorithm`, { ...LMS, [`${NET}.algorithm`]: "LMS" }, "ffsplit or lms"],
  [`${NET}.algorithm`, { [`${NET}.algorithm`]: "constructor" }, "ffsplit or lms"],
  [`${NET}.algorithm`, { [`${NET}.algorithm`]: "test" }, "net_test_algorithm_enabled"],
  [`${NET}.algorithm`, { ...THIRD, [`${NET}.algorithm`]: "2nodelms" }, "exactly 2"],
  [`${NET}.tie_breaker`, { [`${NET}.tie_breaker`]: "0" }, "lowest"],
  [`${NET}.connect_timeout`, { [`${NET}.connect_timeout`]: "999" }, "1000 to 120000"],
  [`${NET}.force_ip_version`, { [`${NET}.force_ip_version`]: "5" }, "0, 4 or 6"],
  [`${H}.mode`, { [`${H}.mode`]: "always" }, "on, off or sync"],
  [`${H}.timeout`, { [`${H}.timeout`]: "120001" }, "1000 to 120000"],
  [`${H}.interval`, { [`${H}.interval`]: "999" }, "1000 to 3600000"],
  [`${N}.1.quorum_votes`, { [`${N}.1.quorum_votes`]: "2" }, "exactly one vote"],
  [`${N}.1.nodeid`, { [`${N}.1.nodeid`]: undefined }, "udp or udpu"],
  [`${N}.1.nodeid`, { ...NO_IDS, [`${N}.1.ring0_addr`]: "fd00::2" }, "no IPv4"],
  [`${N}.1.nodeid`, { ...NO_IDS, [`${N}.1.ring0_addr`]: "two" }, '"two"'],
])("refuses %s in %j", (key, changes, words) => {
  expect(read(changes)).toEqual({
    config: undefined,
    findings: [{ severity: "error", key, message: expect.stringContaining(words) }],
  });
});

test.each([
  [`${NET}.tie_breaker`, { [`${NET}.tie_breaker`]: "7" }, "one of 1, 2", true],
  [`${D}.votes`, { ...LMS, ...THIRD, [`${D}.votes`]: "1" }, "votes to 2", true],
  [`${D}.votes`, { ...LMS, [`${D}.votes`]: "2" }, "votes to 1", true],
  ["totem.cluster_name", { "totem.cluster_name": "web # ours" }, "line of its own", true],
  [`${H}.exec_b.c`, { ...ON, [`${H}.exec_b.c`]: "/bin/true" }, "ignored", true],
  [`${N}.2`, { ...LMS, [`${N}.2.nodeid`]: "3" }, "neither", true],
  [`${NET}.algorithm`, THIRD, "odd number"],
  ["quorum.wait_for_all", { ...LMS, "quorum.wait_for_all": "1" }, "keeps its vote"],
  ["quorum.auto_tie_breaker", { ...LMS, ...THIRD, "quorum.auto_tie_breaker": "1" }, "off"],
  [`${D}.sync_timeout`, { [`${D}.sync_timeout`]: "19999" }, "under twice"],
  [`${D}.timeout`, { [`${D}.timeout`]: "1000" }, "changed to 1000 ms"],
  [`${D}.timeout`, { [`${D}.timeout`]: "500" }, "in milliseconds"],
  [`${H}.sync_timeout`, { ...ON, [`${H}.sync_timeout`]: "30000" }, "costs quorum"],
  [H, { [`${H}.mode`]: "on" }, "no command"],
  [`${H}.mode`, { [`${H}.exec_a`]: "/bin/true" }, "never run"],
  [`${H}.exec_a`, { ...ON, [`${H}.exec_a`]: "ping gateway" }, "full path"],
  [`${H}.exec_a`, { ...ON, [`${H}.exec_a`]: "/bin/ls | wc" }, "No shell"],
  [`${NET}.host`, { [`${N}.1.name`]: "arbiter.example" }, "But for its domain"],
  [`${NET}.algoritm`, { [`${NET}.algoritm`]: "lms" }, `${NET}.algorithm?`],
  [`${D}.tie_breaker`, { [`${D}.tie_breaker`]: "2" }, `${NET}.tie_breaker?`],
])("runs with a warning on %s in %j", (key, changes, words, failsCheck = undefined) => {
  const { config, findings } = read(changes);
  expect(config).toBeDefined();
  expect(findings).toEqual([
    { severity: "warning", key, message: expect.stringContaining(words), failsCheck },
  ]);
});

test.each([
  [
    `${D}.timeout`,
    { [`${D}.timeout`]: "150001", [`${D}.sync_timeout`]: "450003" },
    "150000 or less",
  ],
  ...[
    ["\u201carbiter\u201d", "a curly quote (U+201C)"],
    ["arbi\u200bter", "an invisible character (U+200B)"],
    ["192.168.1.256", "neither a host name nor an address"],
    ["192.168.1.010", "is read as 192.168.1.8"],
    ["0.0.0.0", "not the address of one host"],
    ["fe80::9", "fe80::9%eth0"],
    ["192.168.1.2", "is node 2 of this cluster"],
    ["::ffff:192.168.1.2", "is node 2 of this cluster"],
    ["localhost", "is loopback"],
    ["::1", "is loopback"],
  ].map(([host, words]) => [`${NET}.host`, { [`${NET}.host`]: host }, words]),
  [`${NET}.host_b`, { [`${N}.1.name`]: "bob", [`${NET}.host_b`]: "Bob.:7" }, "is node bob of"],
  [`${NET}.host`, { [`${N}.1.ring1_addr`]: "fd00::2", [`${NET}.host`]: "FD00:0::02" }, "is node 2"],
  ["totem.cluster_name", { "totem.cluster_name": "b\ufffdro" }, "Latin-1"],
  [`${NET}.host_b`, { [`${NET}.host_b`]: "b:0" }, "HOST:PORT"],
  [`${NET}.host_b`, { [`${NET}.host_b`]: "b c" }, "HOST:PORT"],
  [`${NET}.host_b`, { [`${NET}.host_b`]: "::1", [`${NET}.force_ip_version`]: "4" }, "IPv6"],
  [
    `${NET}.host_NAME`,
    Object.fromEntries([..."abcdefghi"].map((name) => [`${NET}.host_${name}`, name])),
    "limit of 8",
  ],
  [`${D}.votes`, { ...LMS, "quorum.expected_votes": "3" }, "expected_votes is set"],
  [`${D}.votes`, { ...LMS, [`${N}.0.quorum_votes`]: "2" }, "unequal"],
  ["quorum.expected_votes", { "quorum.expected_votes": "2" }, "set it to 3"],
  ["quorum.two_node", { "quorum.two_node": "1" }, "Remove two_node"],
  ["quorum.last_man_standing", { "quorum.last_man_standing": "1" }, "Remove"],
  ["quorum.allow_downscale", { "quorum.allow_downscale": "1" }, "Remove"],
  ["quorum.auto_tie_breaker", { "quorum.auto_tie_breaker": "1" }, "Remove"],
  ["totem.cluster_name", { "totem.cluster_name": "" }, "1 to 255"],
  ["totem.cluster_name", { "totem.cluster_name": "é".repeat(128) }, "1 to 255"],
  ["totem.cluster_name", { "totem.cluster_name": "a\nb" }, '"a\\nb"'],
  [`${H}.exec_a`, { ...ON, [`${H}.exec_a`]: " " }, "empty"],
  [`${N}.1.nodeid`, { [`${N}.1.nodeid`]: "1" }, `${N}.0`],
])("runs with %s in %j, as stock does, but fails the check", (key, changes, words) => {
  const { config, findings } = read(changes);
  expect(config).toBeDefined();
  expect(findings).toMatchObject([
    { severity: "warning", key, message: expect.stringContaining(words), failsCheck: true },
  ]);
});

test.each([
  [[1, 0], true],
  [[0, 1], false],
  [[2, 1], true],
  [[1, 2], false],
  [[1, 3], true],
  [[1, 1, 1, 0], false],
  [[1, 2], true, "4"],
])("ffsplit runs on the first of nodes with the votes %j: %s", (votes, runs, expected?) => {
  const nodes = votes.flatMap((count, index) => [
    [`${N}.${index}.nodeid`, `${index + 1}`],
    [`${N}.${index}.name`, `n${index}`],
    [`${N}.${index}.quorum_votes`, `${count}`],
  ]);
  const own = { "nodelist.local_node_pos": "0", "quorum.expected_votes": expected };
  const { config, findings } = read({ ...Object.fromEntries(nodes), ...own });
  expect(config !== undefined).toBe(runs);
  expect(findings[0].message.includes("both sides")).toBe(!runs);
});

describe("a reload", () => {
  const OWN = {
    ...ON,
    [`${D}.timeout`]: "4000",
    [`${NET}.host_b`]: "b",
    [`${NET}.port`]: "7",
    [`${NET}.tls`]: "off",
    [`${NET}.algorithm`]: "lms",
    [`${NET}.tie_breaker`]: "highest",
    [`${NET}.connect_timeout`]: "2000",
    [`${NET}.force_ip_version`]: "4",
    [`${NET}.keep_active_partition_tie_breaker`]: "off",
  };
  const running = read(OWN).config;
  const reloaded = (changes) =>
    readDeviceConfig(
      cmapOf({ ...OWN, ...THIRD, ...changes }),
      DEFAULT_CONFIG_LIMITS,
      new Map(),
      running,
    );
  const spoilable = Object.keys(OWN).filter((key) => !/exec_|host_/.test(key));

  test.each([
    ...[...spoilable, `${D}.model`, `${D}.votes`, `${NET}.host`].map((key) => [key, "x y"]),
    ["totem.cluster_name", undefined],
  ])("with %s as %j follows the node list, and changes nothing else", (key, value) => {
    const { config, findings } = reloaded({ [key]: value });
    expect(config).toMatchObject({ nodes: [1, 2, 3].map((nodeId) => ({ nodeId })) });
    expect({ ...config, nodes: running.nodes, nodeHosts: running.nodeHosts }).toEqual(running);
    expect(findings.filter(({ severity }) => severity === "error")).toEqual([
      { severity: "error", key, message: expect.stringContaining("carries on as before") },
    ]);
  });

  test("with a node that has no id keeps the list, and takes the rest", () => {
    const { config } = reloaded({ [`${N}.1.nodeid`]: undefined, [`${H}.mode`]: "off" });
    expect(config).toMatchObject({ nodes: running.nodes, heuristics: { mode: "off" } });
  });
});

test.each([
  { [`${N}.1.nodeid`]: undefined, [`${N}.1.ring0_addr`]: undefined, ...LMS },
  { [`${N}.0.ring0_addr`]: "127.0.0.1", [`${N}.1.ring0_addr`]: "127.0.0.2" },
])("a trial on one machine may have its arbitrator there: %j", (changes) => {
  expect(read({ ...changes, [`${NET}.host`]: "127.0.0.1" }).findings).toEqual([]);
});

test("-S moves the limits", () => {
  expect(read({ [`${NET}.algorithm`]: "test" }, { testAlgorithmEnabled: true }).findings).toEqual(
    [],
  );
  expect(read({ ...ON, [`${H}.exec_a`]: "true" }, { heuristicsUsePath: true }).findings).toEqual(
    [],
  );
  expect(read({}, { heartbeatMsMax: 5000 }).findings).toMatchObject([
    { failsCheck: true, message: expect.stringContaining("6250 or less") },
  ]);
  expect(read({}, { heartbeatMsMin: 9000 }).config?.heartbeatMs).toBe(9000);
  const tooMany = read({ ...ON, [`${H}.exec_b`]: "/bin/true" }, { heuristicsExecsMax: 1 });
  expect(tooMany.config?.heuristics).toMatchObject({ mode: "off", commands: [] });
  expect(tooMany.findings).toMatchObject([{ key: H, failsCheck: true }]);
});

test("a missing block is one error", () => {
  for (const block of [D, "nodelist"]) {
    const without = Object.keys(SOUND).filter((key) => key.startsWith(block));
    const { findings } = read(Object.fromEntries(without.map((key) => [key, undefined])));
    expect(findings).toMatchObject([{ severity: "error", key: block }]);
  }
});

test("corosync's timeout is known even when the rest is refused", () => {
  expect(readTimeoutMs(cmapOf({ [`${D}.timeout`]: "2500", [`${NET}.port`]: "x" }))).toBe(2500);
  expect(readTimeoutMs(cmapOf({ [`${D}.timeout`]: "0" }))).toBe(0);
  expect(readTimeoutMs(cmapOf())).toBe(10_000);
});

describe("nodes", () => {
  test.each(["ring1_addr", "name"])("one with only an id and %s counts", (field) => {
    expect(ids({ [`${N}.1.ring0_addr`]: undefined, [`${N}.1.${field}`]: "two" })).toEqual([1, 2]);
  });

  test("ids come from addresses as in corosync", () => {
    expect(ids(NO_IDS)).toEqual([3232235777, 3232235778]);
    expect(ids({ ...NO_IDS, [`${N}.0.nodeid`]: "0" })).toEqual([3232235777, 3232235778]);
    expect(ids({ ...NO_IDS, "totem.clear_node_high_bit": "yes" })).toEqual([
      1084752129, 1084752130,
    ]);
  });

  test("only the names that an id depends on are looked up", async () => {
    const lookUp = vi.fn(async () => "10.0.0.2");
    const named = { [`${N}.1.ring0_addr`]: "two" };
    await resolveNodeAddresses(cmapOf({ ...named, "totem.transport": "udpu" }), lookUp);
    await resolveNodeAddresses(cmapOf(NO_IDS), lookUp);
    expect(lookUp).not.toHaveBeenCalled();
    const addresses = await resolveNodeAddresses(cmapOf({ ...NO_IDS, ...named }), lookUp);
    expect(ids({ ...NO_IDS, ...named }, addresses)).toEqual([3232235777, 167772162]);
  });

  test("a name that does not resolve is left out", async () => {
    const cmap = cmapOf({ ...NO_IDS, [`${N}.1.ring0_addr`]: "two" });
    expect(await resolveNodeAddresses(cmap, () => Promise.reject(new Error()))).toEqual(new Map());
  });
});

test("any values give either a usable configuration or an error, in one-line messages", () => {
  const key = fc.constantFrom(
    ...Object.keys({ ...SOUND, ...ON, ...NO_IDS, ...LMS }),
    "totem.config_version",
    `${D}.timeout`,
    `${NET}.tie_breaker`,
  );
  const value = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.bigInt().map(String),
    fc.nat().map(String),
  );
  fc.assert(
    fc.property(fc.dictionary(key, value, { maxKeys: 3 }), (changes) => {
      const { config, findings } = read(changes);
      expect(config === undefined).toBe(findings.some(({ severity }) => severity === "error"));
      expect(config?.nodes.length ?? 2).toBe(2);
      for (const { message } of findings) expect(message).not.toMatch(/[\r\n]/);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("the lease for any timeout that a reload can bring fits a message", () => {
  const timeoutMs = readTimeoutMs(cmapOf({ [`${D}.timeout`]: "4294967295" }));
  expect(timeoutMs).toBeGreaterThan(86_400_000);
  expect(() => encode({ type: "leaseEcho", leaseMs: Math.ceil(1.8 * timeoutMs) })).not.toThrow();
});

test("lms is warned when wait_for_all would not hold back a node that starts alone", () => {
  const warning = (changes) =>
    read({ ...LMS, "quorum.wait_for_all": "1", ...changes }).findings[0].message;
  expect(warning({ [`${D}.votes`]: "1" })).toMatch(/BOTH SIDES.*expected_votes to 3/);
  expect(warning({ [`${D}.votes`]: "1", "quorum.expected_votes": "3" })).not.toContain("BOTH");
  expect(warning({})).not.toContain("BOTH");
});

test("a node keeps its vote only where wait_for_all holds the other side back", () => {
  const keepsVote = (changes) =>
    read({ ...LMS, "quorum.wait_for_all": "1", ...changes }).config.keepsVote;
  expect(keepsVote({})).toBe(true);
  expect(keepsVote({ [`${D}.votes`]: "1", "quorum.expected_votes": "3" })).toBe(true);
  expect(keepsVote({ [`${D}.votes`]: "1" })).toBe(false);
  expect(keepsVote({ "quorum.wait_for_all": "0" })).toBe(false);
});
