import fc from "fast-check";
import { expect, test } from "vitest";
import { parseConf } from "../../src/corosync-conf/text/parse.js";
import {
  EDITED_KEY,
  keysOf,
  VERSION_KEY,
  withDevice,
  withoutDevice,
} from "../../src/join/core/conf-change.js";
import { diffLines } from "../../src/join/core/diff.js";
import { cases } from "../join/confs.js";
import { isTrueDiff } from "../join/diffs.js";
import { rounds } from "./rounds.js";

const SNIPPETS = [
  ...["{", "}", ":", "#", "\r", "\0", "\xff", ".", " ".repeat(470), "$&"],
  ...["device: 1", "device.model: net", "device.net.host_x: a", "net.host: a", "two_node.x: 1"],
  ...["two_node {\n}", "votes {\nx: 1\n}", "host {\n}", "device {\n}", "quorum {\n}", "{\n}"],
  ...["quorum.device {\nvotes: 3\n}", "quorum.two_node: 1", "totem.config_version: 5"],
  ...["config_version: -1", "config_version: x", "expected_votes: 2.", "two_node:", "host:"],
  "# Before castvote join: 2 nodes, two-node mode, 2 expected votes.",
];

const damage = fc.record({
  kind: fc.constantFrom("insert", "insert", "splice", "drop", "repeat", "swap"),
  at: fc.nat(),
  other: fc.nat(),
  snippet: fc.constantFrom(...SNIPPETS),
});

const mangled = fc
  .tuple(cases, fc.array(damage, { minLength: 1, maxLength: 4 }))
  .map(([{ conf, wish }, damages]) => {
    const lines = conf.toString("latin1").split("\n");
    for (const { kind, snippet, ...places } of damages) {
      const [at, other] = [places.at % lines.length, places.other % lines.length];
      const line = lines[at]!;
      const column = places.other % (line.length + 1);
      if (kind === "insert") lines.splice(at, 0, snippet);
      else if (kind === "splice") lines[at] = line.slice(0, column) + snippet + line.slice(column);
      else if (kind === "drop") lines.splice(at, 1);
      else if (kind === "repeat") lines.splice(other, 0, line);
      else [lines[at], lines[other]] = [lines[other]!, line];
    }
    return { text: lines.join("\n"), wish };
  });

function otherKeys(conf: Buffer) {
  const isOurs = (key: string) => EDITED_KEY.test(key) || key === VERSION_KEY;
  return [...keysOf(conf)].filter(([key]) => !isOurs(key)).sort();
}

test("a mangled file is refused with a reason, or edited soundly", () => {
  const outcomes = new Set<string>();
  const property = fc.property(mangled, ({ text, wish }) => {
    const conf = Buffer.from(text, "latin1");
    const join = (it: Buffer) => withDevice(it, wish);
    const leave = (it: Buffer) => withoutDevice(it, wish.nodeCount, true);
    for (const edit of [join, leave]) {
      let after: Buffer;
      try {
        after = edit(conf);
      } catch (error) {
        expect(String(error)).toMatch(/^Error: (The file has no quorum block|Can't edit)/);
        outcomes.add("refused");
        continue;
      }
      if (parseConf(conf).cmap === undefined) {
        expect(after.equals(conf)).toBe(true);
        continue;
      }
      outcomes.add("edited");
      const { cmap, findings } = parseConf(after);
      expect(cmap, findings[0]?.message).toBeDefined();
      expect(cmap!.get("quorum.device.net.host")).toBe(
        edit === join ? wish.addresses[0]!.host : undefined,
      );
      expect(otherKeys(after)).toEqual(otherKeys(conf));
      expect(edit(after).toString("latin1")).toBe(after.toString("latin1"));
      expect(isTrueDiff(diffLines(conf, after), conf, after)).toBe(true);
    }
  });
  fc.assert(property, rounds(500));
  expect(outcomes).toEqual(new Set(["refused", "edited"]));
});

test("the diff of any two files is true", () => {
  const file = fc
    .array(fc.constantFrom("a: 1", "b {", "}", "", "  }", "# c"), { maxLength: 30, size: "max" })
    .map((lines) => Buffer.from(lines.join("\n")));
  const property = fc.property(file, file, (before, after) =>
    isTrueDiff(diffLines(before, after), before, after),
  );
  fc.assert(property, rounds(500));
});
