/** corosync.conf files that a cluster could run with, in the many ways that people write them. */
import fc from "fast-check";
import type { DeviceWish } from "../../src/join/core/conf-change.js";

type Entry = readonly [name: string, content: string | number | undefined | readonly Entry[]];

const maybe = <T>(...values: T[]) => fc.constantFrom<T | undefined>(undefined, ...values);

const comment = fc.oneof(
  fc.constantFrom("", " two_node: 1", "expected_votes: 9", " }", " device {", " Z\xfcrich \xff"),
  fc
    .uint8Array({ min: 14, maxLength: 20 })
    .map((bytes) => ` ${Buffer.from(bytes).toString("latin1")}`),
);

const style = fc.record({
  indent: fc.constantFrom("    ", "  ", "\t", "", " \t"),
  colon: fc.constantFrom(": ", ": ", ":", " : ", ":\t"),
  brace: fc.constantFrom(" {", " {", "{", ": {"),
  tail: fc.constantFrom("", "", " \t"),
  ending: fc.constantFrom("\n", "\n", "\r\n"),
  endsInNewline: fc.boolean(),
  /** Null is an empty line. */
  remarks: fc.array(fc.tuple(fc.nat(), fc.option(comment)), { maxLength: 12, size: "max" }),
  order: fc.shuffledSubarray([0, 1, 2, 3, 4], { minLength: 5 }),
});

const device = fc.record({
  algorithm: maybe("ffsplit", "lms"),
  votes: maybe("one", "allButOne"),
  host: fc.constantFrom("192.0.2.10", "old.example"),
  port: maybe(5403, 6000),
  tls: maybe("on", "off", "required"),
  further: fc.subarray(["host_2", "host_backup", "host_b"]),
  hasHeuristics: fc.boolean(),
});

/** Corosync ignores a device block that has no model. */
const leftover = fc.constantFrom<readonly Entry[]>([["#", "model: net"]], [["timeout", 8000]]);

const content = fc.record({
  nodeCount: fc.oneof(fc.constant(2), fc.integer({ min: 2, max: 8 })),
  version: maybe("0", "9", "041", "9007199254740993"),
  twoNode: maybe(0, 1),
  expectedExtra: maybe(0, 1),
  repeatsKeys: fc.boolean(),
  splitsQuorum: fc.boolean(),
  device: fc.option(device, { nil: undefined, freq: 2 }),
  leftover: fc.oneof({ arbitrary: fc.constant(undefined), weight: 3 }, leftover),
});

type Of<T> = T extends fc.Arbitrary<infer Value> ? Value : never;

function deviceEntries(it: Of<typeof device>, nodeCount: number): Entry[] {
  const further = it.further.map((name, index): Entry => [name, `198.51.100.${index + 1}`]);
  const heuristics: Entry[] = [
    ["mode", "on"],
    ["timeout", 1100],
    ["exec_gateway", "/bin/ping -c 1 192.0.2.1"],
  ];
  return [
    ["model", "net"],
    ["votes", it.votes && (it.votes === "one" ? 1 : nodeCount - 1)],
    ["heuristics", it.hasHeuristics ? heuristics : undefined],
    [
      "net",
      [
        ["host", it.host],
        ...further,
        ["port", it.port],
        ["tls", it.tls],
        ["algorithm", it.algorithm],
        ["tie_breaker", "highest"],
      ],
    ],
  ];
}

function blocksOf(it: Of<typeof content>): Entry[][] {
  const { nodeCount } = it;
  const repeated = (name: string, value: string | number | undefined, earlier: number): Entry[] => [
    [name, it.repeatsKeys && value !== undefined ? earlier : undefined],
    [name, value],
  ];
  const provider: Entry = ["provider", "corosync_votequorum"];
  const counts = [
    ...repeated("two_node", nodeCount === 2 ? it.twoNode : undefined, 1),
    ...repeated(
      "expected_votes",
      it.expectedExtra === undefined ? undefined : nodeCount + it.expectedExtra,
      5,
    ),
  ];
  const deviceBlock: Entry = [
    "device",
    it.device ? deviceEntries(it.device, nodeCount) : it.leftover,
  ];
  const quorums = it.splitsQuorum
    ? [[deviceBlock, ...counts], [provider]]
    : [[provider, ...counts, deviceBlock]];
  const nodes = Array.from({ length: nodeCount }, (_, index): Entry => {
    const id = index + 1;
    return [
      "node",
      [
        ["name", `node${id}`],
        ["nodeid", id],
        ["ring0_addr", `192.0.2.${100 + id}`],
      ],
    ];
  });
  return [
    [
      [
        "totem",
        [["version", 2], ...repeated("config_version", it.version, 3), ["cluster_name", "lab"]],
      ],
    ],
    quorums.map((entries): Entry => ["quorum", entries]),
    [["nodelist", nodes]],
    [
      [
        "logging",
        [
          ["to_stderr", "yes"],
          ["to_syslog", "no"],
        ],
      ],
    ],
    [
      [
        "system",
        [
          ["sched_rr", "no"],
          ["move_to_root_cgroup", "no"],
        ],
      ],
    ],
  ];
}

function render(blocks: Entry[][], it: Of<typeof style>): Buffer {
  const linesOf = ([name, value]: Entry): string[] => {
    if (value === undefined) return [];
    if (typeof value !== "object") return [name + it.colon + value + it.tail];
    const inner = value.flatMap(linesOf).map((line) => it.indent + line);
    return [name + it.brace, ...inner, `}${it.tail}`];
  };
  const lines = it.order.flatMap((index) => blocks[index]!).flatMap(linesOf);
  for (const [place, text] of it.remarks) {
    const line = text === null ? "" : `${it.indent.repeat(place % 3)}#${text}`;
    lines.splice(place % (lines.length + 1), 0, line);
  }
  return Buffer.from(lines.join(it.ending) + (it.endsInNewline ? it.ending : ""), "latin1");
}

const wishes = fc.record({
  addresses: fc.uniqueArray(
    fc.record({
      host: fc.constantFrom("192.0.2.10", "198.51.100.1", "2001:db8::10", "witness.example"),
      port: fc.constantFrom(5403, 5403, 443),
    }),
    { minLength: 1, maxLength: 4, selector: ({ host, port }) => `${host} ${port}` },
  ),
  algorithm: maybe("ffsplit" as const, "lms" as const),
  timeoutMs: maybe(2500),
});

export interface Case {
  readonly conf: Buffer;
  readonly wish: DeviceWish;
  /** One that corosync uses. */
  readonly hadDevice: boolean;
  readonly hadLeftover: boolean;
}

export const cases: fc.Arbitrary<Case> = fc.tuple(content, style, wishes).map(([it, how, wish]) => {
  const conf = render(blocksOf(it), how);
  const hadDevice = it.device !== undefined;
  return {
    conf,
    wish: { ...wish, nodeCount: it.nodeCount },
    hadDevice,
    hadLeftover: !hadDevice && it.leftover !== undefined,
    [fc.toStringMethod]: () => `${conf.toString("latin1")}\n${JSON.stringify(wish)}`,
  };
});
