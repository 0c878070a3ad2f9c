/** The verdicts on a group, and what outlasts its terms, in virtual time. */
import { describe, expect, test } from "vitest";
import { ownHealth } from "../../../src/observe/snapshot/grade.js";
import type { GroupFacts } from "../../../src/observe/snapshot/group.js";
import { arbitratorText } from "../../../src/observe/snapshot/text.js";
import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import { policyOf, QNETD_DEFAULTS } from "../../../src/qnetd/settings.js";
import { QnetdAlerts } from "../../../src/qnetd/status/alerts.js";
import { groupFindings, whyUnready } from "../../../src/qnetd/status/group-findings.js";
import { survivalOf } from "../../../src/qnetd/status/group-survival.js";
import { RETURN_MS_MAX } from "../../../src/qnetd/status/own-findings.js";
import { SnapshotSource } from "../../../src/qnetd/status/source.js";
import { brief, world } from "./support.js";

const [A, B, C] = ["a:5403", "b:5403", "c:5403"];
const member = (address, state, more = {}) => {
  return { address, state, version: "1.0.0", linkFault: null, missedBy: [], ...more };
};
const endpoint = (host, state, more = {}) => {
  return { url: `http://${host}:2379`, state, memberId: host, version: null, fault: null, ...more };
};
const endpoints = (...states) => states.map((state, at) => endpoint("abcde"[at], state));
const members = (...states) => states.map((state, at) => member([A, B, C][at], state));

function facts(changes = {}, etcd = {}): GroupFacts {
  return {
    ...{ id: "g", self: A, owner: A, term: "1", ownerSince: new Date(0).toISOString() },
    ...{ takeovers: 0, ready: true, relayedConnections: 0, heldConnections: 0 },
    members: members("owner", "standby", "standby"),
    etcd: {
      ...{ writable: true, fault: null, writeMs: 3, size: 3, compactionFault: null },
      ...{ endpoints: endpoints("leader", "follower", "follower"), ...etcd },
    },
    ...changes,
  };
}

const OWNERLESS = { owner: null, ready: false, members: members("standby", "standby", "standby") };
const UNWRITABLE = { writable: false, fault: "Nothing listens at http://b:2379. Start it." };
const NO_MAJORITY = { ...UNWRITABLE, endpoints: endpoints("noLeader", "down", "down") };
const [OWNER, STANDBY] = members("owner", "standby");

test.each<[string, GroupFacts, boolean | null, string[]]>([
  ["all is well", facts(), true, []],
  [
    "one of three is restarted",
    facts({ members: members("owner", "stopped", "standby") }),
    true,
    ["warning memberStopped"],
  ],
  [
    "a host is lost",
    facts(
      { members: members("owner", "standby", "lost") },
      { endpoints: endpoints("leader", "follower", "down") },
    ),
    false,
    ["critical cannotLoseHost", "warning memberLost", "warning etcdEndpointDown"],
  ],
  [
    "one of five in etcd is lost",
    facts(
      {},
      { size: 5, endpoints: endpoints("leader", "follower", "follower", "follower", "down") },
    ),
    true,
    ["warning etcdEndpointDown"],
  ],
  [
    "etcd is one member",
    facts({}, { size: 1, endpoints: endpoints("leader") }),
    false,
    ["critical cannotLoseHost"],
  ],
  [
    "only one of etcd's URLs is given",
    facts({}, { endpoints: endpoints("leader") }),
    null,
    ["note survivalUnknown"],
  ],
  [
    "two URLs are one member of etcd",
    facts(
      {},
      { endpoints: [...endpoints("leader", "down"), endpoint("c", "leader", { memberId: "a" })] },
    ),
    false,
    ["critical cannotLoseHost", "warning etcdEndpointDown"],
  ],
  [
    "two of etcd share a host",
    facts(
      {},
      {
        endpoints: [
          ...endpoints("leader", "follower"),
          endpoint("c", "follower", { url: "http://a:2479" }),
        ],
      },
    ),
    false,
    ["critical cannotLoseHost"],
  ],
  [
    "an endpoint is foreign",
    facts({}, { endpoints: endpoints("leader", "follower", "foreign") }),
    null,
    ["warning etcdEndpointForeign", "note survivalUnknown"],
  ],
  [
    "the standby shares the owner's host",
    facts({ members: [OWNER, member("a:5404", "standby")] }),
    false,
    ["critical cannotLoseHost"],
  ],
  [
    "the standby is out of reach",
    facts({ members: [OWNER, { ...STANDBY, linkFault: "Dropped." }] }),
    false,
    ["critical cannotLoseHost", "warning memberUnreachable"],
  ],
  [
    "only a lost member missed the standby",
    facts({ members: [OWNER, { ...STANDBY, missedBy: [C] }, member(C, "lost")] }),
    true,
    ["warning memberLost"],
  ],
  [
    "another member is cut off",
    facts({ members: members("owner", "cutOff", "standby") }),
    true,
    ["warning memberCutOff"],
  ],
  [
    "this member is cut off",
    facts({ self: B, members: members("owner", "cutOff", "unknown") }, UNWRITABLE),
    null,
    ["warning etcdCutOff"],
  ],
  [
    "the owner is out of reach",
    facts({ ...OWNERLESS, members: [member(A, "standby"), { ...STANDBY, linkFault: "Dropped." }] }),
    false,
    ["critical noOwner", "warning memberUnreachable"],
  ],
  [
    "two owners",
    facts({ members: members("owner", "owner", "standby") }),
    false,
    ["critical twoOwners"],
  ],
  [
    "one runs alone beside the owner",
    facts({ members: members("owner", "alone", "standby") }),
    false,
    ["critical memberAlone"],
  ],
  [
    "etcd is slow and grows",
    facts({}, { writeMs: 900, compactionFault: "It is denied." }),
    true,
    ["warning etcdSlow", "warning etcdCompaction"],
  ],
  [
    "an upgrade is under way",
    facts({ members: [OWNER, { ...STANDBY, version: "2.0.0" }] }),
    true,
    ["note mixedVersions"],
  ],
])("%s", (_, group, survives, codes) => {
  expect(survivalOf(group).survives).toBe(survives);
  expect(groupFindings(group, 60_000).map(brief)).toEqual(codes);
});

test("a takeover is no alarm and no all-clear, and a lasting want of an owner names its cause", () => {
  const levelOf = (group, nowMs) =>
    ownHealth({ group, findings: groupFindings(group, nowMs) } as never).level;
  for (const etcd of [{}, NO_MAJORITY]) {
    expect(levelOf(facts(OWNERLESS, etcd), 6000)).toBe("unknown");
    expect(levelOf(facts(OWNERLESS, etcd), 10_000)).toBe("down");
  }
  expect(whyUnready(facts(), 0)).toBeUndefined();
  expect(whyUnready(facts(OWNERLESS, NO_MAJORITY), 10_000)).toMatch(
    /^etcd has no majority.* 2 of its 3/,
  );
  expect(whyUnready(facts(OWNERLESS, UNWRITABLE), 10_000)).toMatch(/^Nothing listens at/);
  const apart = facts({ ...OWNERLESS, members: [{ ...STANDBY, linkFault: "Dropped." }] });
  expect(whyUnready(apart, 10_000)).toMatch(/^This member cannot reach b:5403, which may be/);
  const alone = facts({ ...OWNERLESS, members: members("standby", "alone") }, NO_MAJORITY);
  expect(whyUnready(alone, 0)).toMatch(/^An arbitrator runs alone at b:5403/);
});

/** The owner of a group, with its alerts. */
function owner() {
  const w = world();
  let group = facts();
  Object.assign(w.surroundings, { group: () => group });
  const translator = new QnetdAlerts();
  let read = 0;
  return {
    ...w,
    source: new SnapshotSource(w.recorder, QNETD_DEFAULTS, 5403),
    becomes(next: GroupFacts) {
      group = next;
      const news = { owner: next.owner, owns: next.owner === next.self };
      const event = { type: "owner", level: "notice", message: "", ...news } as const;
      w.events.push(event);
      w.recorder.step(event, w.now());
    },
    renew: () => w.recorder.renew(new Arbitrator(policyOf(QNETD_DEFAULTS), w.now(), 2n), w.now()),
    /** Since the last call, but for the votes. */
    alerts() {
      const events = w.events.slice(read);
      read = w.events.length;
      return [...events.flatMap((it) => translator.step(it, w.now())), ...translator.wake(w.now())]
        .filter((it) => it.kind === "node" || it.name !== "qdevice-vote")
        .map((it) => `${it.nodeName} ${it.kind === "node" ? it.state : it.value}`);
    },
  };
}

describe("across terms", () => {
  test("a lapsed owner blames no node, and once it has resumed only those that stay away", () => {
    const w = owner();
    const nodes = [w.connect(1), w.connect(2), w.connect(1, { name: "away", size: 1 })];
    expect(w.alerts()).toEqual(["c:1 member", "c:2 member", "away:1 member"]);
    w.becomes(facts(OWNERLESS, NO_MAJORITY));
    for (const node of nodes) node.crash();
    w.wait(200_000);
    expect([...w.source.clusters()]).toEqual([]);
    expect(w.alerts()).toEqual(["arbitrator noOwner"]);

    w.becomes(facts());
    w.wait(3000);
    for (const nodeId of [1, 2]) w.connect(nodeId);
    expect(w.alerts()).toEqual([`arbitrator ${A}`, "arbitrator noOwner-cleared"]);
    w.wait(RETURN_MS_MAX);
    expect(w.alerts()).toEqual(["away clusterLost", "away:1 lost"]);
  });

  test("the end of a term clears its clusters' alerts, and repeats none of the group's", () => {
    const w = owner();
    const etcd = { endpoints: endpoints("leader", "follower", "down") };
    w.becomes(facts({}, etcd));
    for (const nodeId of [1, 2]) w.connect(nodeId).report([nodeId]);
    w.wait(15_000);
    expect(w.alerts()).toEqual(expect.arrayContaining(["arbitrator cannotLoseHost", "c split"]));
    w.becomes(facts(OWNERLESS, etcd));
    w.wait(4000);
    w.becomes(facts({ owner: B, members: members("standby", "owner", "standby") }, etcd));
    w.renew();
    expect(w.told("finding").at(-1)?.message).toContain("It may still stand");
    w.wait(15_000);
    expect(w.alerts()).toEqual(["c split-cleared"]);
  });
});

test("a standby shows the owner's clusters and refusals, or says that it has none to show", async () => {
  const [first, second] = [owner(), owner()];
  first.connect(1, { name: "renamed", certifiedAs: "c" });
  for (const nodeId of [1, 2]) first.connect(nodeId, { name: "shop" });
  second.becomes(facts({ self: B }));
  const textOf = async (pieces: () => Iterable<string>) => {
    const fromOwner = (async function* () {
      yield* pieces();
    })();
    let json = "";
    for await (const piece of second.source.standbyJson(undefined, fromOwner)) json += piece;
    return arbitratorText(JSON.parse(json));
  };
  expect(await textOf(() => first.source.ownerJson())).toMatch(
    /On the owner: A node of cluster "renamed"[^]*The owner is a:5403[^]*as the owner reports[^]*Cluster "shop"/,
  );
  expect(await textOf(() => [])).toMatch(/: UNKNOWN\n.*could not be asked[^]*Clusters: +not known/);
});

test("an owner on one of the nodes is a warning, since another member would take over", () => {
  const w = owner();
  w.connect(1, { isLocal: true });
  w.connect(2);
  expect([w.health().level, w.codes()]).toEqual(["ok", ["warning memberOnNode"]]);
});
