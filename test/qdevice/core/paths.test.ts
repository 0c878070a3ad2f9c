import { expect, test } from "vitest";
import { CLOSED, unresolved } from "../../../src/qdevice/core/link/connection-errors.js";
import { PathChooser, type PathInput } from "../../../src/qdevice/core/paths/chooser.js";
import { mayMove } from "../../../src/qdevice/core/paths/follower.js";

const T = 10_000;
const [A, B] = ["192.0.2.1", "192.0.2.2"];
type Answer = bigint | "stock" | "silent" | "refuses";

/** The chooser, with a node that always wants a connection and a network with 5 ms of delay. */
function world(answers: Record<string, Answer>, names: Record<string, string[] | undefined>) {
  const furtherHosts = "b" in names ? [{ key: "host_b", host: "b", port: 1 }] : [];
  const node = { config: { host: "a", port: 1, furtherHosts }, timeoutMs: T, mayMove: true };
  const chooser = new PathChooser(node);
  const seen = { joins: [] as string[], log: [] as string[], checks: 0, spare: false, drops: 0 };
  /** Addresses that greet, and then refuse the node. */
  const refusing = new Set<string>();
  let nowMs = 0;
  let queue: { atMs: number; run: () => void }[] = [];
  const after = (ms: number, run: () => void) => void queue.push({ atMs: nowMs + ms, run });
  const ask = (address: string, yes: (id?: bigint) => void, no: () => void) =>
    after(5, () => {
      const answer = answers[address];
      if (answer === "silent") after(0.8 * T, no);
      else if (answer === "refuses") after(5, no);
      else after(5, () => yes(answer === "stock" ? undefined : answer));
    });
  let attempt = 0;
  function drop() {
    attempt++;
    seen.drops++;
    step({ kind: "ended", fault: CLOSED });
    after(50, () => step({ kind: "want" }));
  }
  function step(input: PathInput) {
    for (const effect of chooser.step(input, nowMs)) {
      if (effect.kind === "resolve") {
        const { host } = effect;
        const addresses = names[host.host];
        if (addresses) after(1, () => step({ kind: "resolved", host, addresses }));
        else after(3 * T, () => step({ kind: "unresolved", host, fault: unresolved(host, 0) }));
      } else if (effect.kind === "check") {
        const { path } = effect;
        seen.checks++;
        ask(
          path.address,
          (id) => step({ kind: "answered", path, id }),
          () => step({ kind: "unanswered", path, fault: CLOSED }),
        );
      } else if (effect.kind === "dial") {
        const mine = attempt;
        const greet = (id?: bigint) => {
          if (mine === attempt) step({ kind: "greeted", id });
          if (mine !== attempt) return;
          if (refusing.has(effect.path.address)) return drop();
          seen.joins.push(effect.path.address);
          step({ kind: "joined" });
        };
        ask(effect.path.address, greet, () => mine === attempt && drop());
      } else if (effect.kind === "abort") drop();
      else if (effect.kind === "spare") seen.spare = effect.ready;
      else seen.log.push(`${effect.event.level} ${effect.event.message}`);
    }
  }
  function run(ms: number) {
    const endMs = nowMs + ms;
    for (;;) {
      queue = queue.sort((a, b) => a.atMs - b.atMs);
      const nextMs = Math.min(queue[0]?.atMs ?? Infinity, chooser.wakeAtMs);
      nowMs = Math.min(nextMs, endMs);
      if (nextMs > endMs) return;
      if (queue[0]?.atMs === nextMs) queue.shift()?.run();
      else step({ kind: "wake" });
    }
  }
  step({ kind: "want" });
  const errors = () => seen.log.filter((line) => line.startsWith("error"));
  return { node, refusing, seen, run, drop, errors };
}

const twoHosts = () => ({ a: [A], b: [B] });

test("a single path is never checked, and survives an outage of DNS without delay", () => {
  const names: Record<string, string[] | undefined> = { a: [A] };
  const { seen, run, drop } = world({ [A]: 1n }, names);
  run(T);
  names.a = undefined;
  run(20 * T);
  drop();
  run(70);
  expect(seen).toMatchObject({ joins: [A, A], checks: 0, spare: false });
  expect(seen.log).toEqual([expect.stringContaining("last addresses stay in use")]);
});

test("a name that has moved is followed", () => {
  const [answers, names] = [{ [A]: 1n as Answer, [B]: 2n }, { a: [A] }];
  const { seen, run, drop } = world(answers, names);
  run(T);
  [answers[A], names.a] = ["refuses", [B]];
  drop();
  run(200);
  expect(seen.joins).toEqual([A, B]);
});

test.each([
  [1n, "2001:db8::1"],
  ["silent", A],
] as const)("IPv6 comes first, but is not waited for long (%s)", (answer, joined) => {
  const { seen, run } = world({ [A]: 1n, "2001:db8::1": answer }, { a: [A, "2001:db8::1"] });
  run(0.11 * T);
  expect(seen.joins).toEqual([joined]);
});

test("the spare is checked once per timeout, and taken at once", () => {
  const answers: Record<string, Answer> = { [A]: 1n, [B]: 1n };
  const { seen, run, drop } = world(answers, twoHosts());
  run(10 * T);
  expect(seen).toMatchObject({ joins: [A], checks: 10, spare: true, log: [] });
  answers[A] = "silent";
  drop();
  run(70);
  expect(seen).toMatchObject({ joins: [A, B], spare: false });
});

test.each([2n, "silent"] as const)("a restart is no second arbitrator (host: %s)", (host) => {
  const answers: Record<string, Answer> = { [A]: 1n, [B]: 1n };
  const { seen, run, drop, errors } = world(answers, twoHosts());
  run(T / 2);
  Object.assign(answers, { [A]: host, [B]: 2n });
  drop();
  run(0.15 * T);
  expect(seen.joins).toHaveLength(2);
  run(5 * T);
  expect(errors()).toEqual([]);
  expect(seen.joins).toHaveLength(2);
});

test("a second arbitrator is shunned, even with host down, until it agrees", () => {
  const answers: Record<string, Answer> = { [A]: 1n, [B]: 2n };
  const { seen, run, drop, errors } = world(answers, twoHosts());
  run(T / 10);
  expect(errors()).toEqual([expect.stringContaining("TWO DIFFERENT ARBITRATORS")]);
  Object.assign(answers, { [A]: "refuses", [B]: 3n });
  drop();
  run(5 * T);
  expect(seen).toMatchObject({ joins: [A], spare: false });
  Object.assign(answers, { [A]: 4n, [B]: 4n });
  run(2 * T);
  expect(seen).toMatchObject({ joins: [A, A], spare: true });
});

test("a spare that has changed since its last check is found out before init", () => {
  const answers: Record<string, Answer> = { [A]: 1n, [B]: 1n };
  const { seen, run, drop, errors } = world(answers, twoHosts());
  run(T / 2);
  answers[B] = 2n;
  drop();
  run(T);
  expect(seen.joins).toEqual([A, A]);
  expect(errors()).toHaveLength(1);
});

test("an uncompared host is used with a warning, and left when host proves to differ", () => {
  const answers: Record<string, Answer> = { [A]: "refuses", [B]: 2n };
  const { seen, run } = world(answers, twoHosts());
  run(T / 2);
  expect(seen.joins).toEqual([B]);
  expect(seen.log).toContainEqual(expect.stringMatching(/^warn .*has not been compared/));
  answers[A] = 1n;
  run(T);
  expect(seen.joins).toEqual([B, A]);
});

test.each(["stock", 2n] as const)("with no id from host, a further host (%s) is not used", (b) => {
  const answers: Record<string, Answer> = { [A]: "stock", [B]: "refuses" };
  const { seen, run, drop } = world(answers, twoHosts());
  run(T);
  Object.assign(answers, { [A]: "refuses", [B]: b });
  drop();
  run(3 * T);
  expect(seen.joins).toEqual([A]);
});

const FOLLOW_MS = 30_000;

test.each([
  [1n, 2n],
  ["stock", "stock"],
  ["stock", 2n],
] as const)("a name that moves from %s to %s is followed once the vote is spare", (from, to) => {
  const names = { a: [A] };
  const { node, seen, run } = world({ [A]: from, [B]: to }, names);
  run(10);
  node.mayMove = false;
  names.a = [B];
  run(10 * FOLLOW_MS);
  expect(seen).toMatchObject({ joins: [A], drops: 0, spare: false });
  node.mayMove = true;
  run(FOLLOW_MS);
  expect(seen).toMatchObject({ joins: [A, B], drops: 1 });
});

test.each<[string, Answer, string[] | undefined]>([
  ["another address of the same arbitrator", 1n, [B]],
  ["an address that is silent", "silent", [B]],
  ["an address where nothing listens", "refuses", [B]],
  ["nothing", 2n, undefined],
])("a connection stays when its name gives %s", (_, b, addresses) => {
  const names: Record<string, string[] | undefined> = { a: [A] };
  const { seen, run } = world({ [A]: 1n, [B]: b }, names);
  run(T);
  names.a = addresses;
  run(100 * FOLLOW_MS);
  names.a = [A];
  run(3 * FOLLOW_MS);
  expect(seen).toMatchObject({ joins: [A], drops: 0, spare: false });
});

test.each([
  ["at each lookup", 0, [[A], [B]]],
  ["each minute", 60_000, [[A, B], [B], [A]]],
])("with a stock arbitrator, a name whose subset changes %s moves nothing", (_, ms, subsets) => {
  let turn = 0;
  const names = {
    get a() {
      return subsets[(ms === 0 ? turn++ : turn) % subsets.length];
    },
  };
  const { seen, run } = world({ [A]: "stock", [B]: "stock" }, names);
  for (let minute = 0; minute < 200; minute++) {
    run(60_000);
    if (ms > 0) turn++;
  }
  expect(seen).toMatchObject({ joins: [A], drops: 0 });
});

test("a new arbitrator that refuses the node sends it back, and is tried again later", () => {
  const names = { a: [A] };
  const { refusing, seen, run } = world({ [A]: 1n, [B]: 2n }, names);
  run(T);
  names.a = [B];
  refusing.add(B);
  run(5 * FOLLOW_MS);
  expect(seen).toMatchObject({ joins: [A, A], drops: 2 });
  refusing.clear();
  run(10 * FOLLOW_MS);
  expect(seen.joins).toEqual([A, A, B]);
});

test("a move that lists both arbitrators for a while is followed", () => {
  const names = { a: [A, B] };
  const { seen, run, errors } = world({ [A]: 1n, [B]: 2n }, names);
  run(T);
  expect(errors()).toHaveLength(1);
  names.a = [B];
  run(FOLLOW_MS);
  expect(seen.joins).toEqual([A, B]);
});

test.each([
  { voteIsSpare: true, follows: true, peerAbsent: false, moves: true },
  { voteIsSpare: true, follows: false, peerAbsent: false, moves: false },
  { voteIsSpare: true, follows: false, peerAbsent: true, moves: true },
  { voteIsSpare: false, follows: true, peerAbsent: true, moves: false },
])(
  "a node moves neither without quorum nor away from its peer: %o",
  ({ follows, moves, ...node }) => {
    const mover = { ...node, identity: { nodeId: 1 }, ring: { members: [1, 2] } };
    expect(mayMove(mover, (nodeId) => follows && nodeId === 2)).toBe(moves);
  },
);
