import { expect, test } from "vitest";
import type { Alert, Target } from "../../src/observe/alerts/alert.js";
import { CLUSTER_WAITING_MAX, UNVERIFIED_WAITING_MAX } from "../../src/observe/alerts/backlog.js";
import {
  Dispatcher,
  RUNNING_MAX,
  UNVERIFIED_RUNNING_MAX,
} from "../../src/observe/alerts/dispatcher.js";
import { environmentOf } from "../../src/observe/alerts/environment.js";
import { QdeviceAlerts } from "../../src/qdevice/status/alerts.js";
import { QnetdAlerts } from "../../src/qnetd/status/alerts.js";
import type { LeaveCause } from "../../src/qnetd/core/events.js";

const BASE = { level: "info", message: "why" } as const;
const brief = (alerts: Alert[]) =>
  alerts.map((a) => `${a.nodeName} ${a.kind === "node" ? a.state : `${a.name}=${a.value}`}`);
const lost = (cluster: string, verified: boolean): Alert => {
  return {
    kind: "node",
    state: "lost",
    cluster,
    verified,
    nodeId: 1,
    nodeName: cluster,
    reason: "",
  };
};
const target = (name: string): Target => ({
  ...{ name, path: "/a", recipient: undefined, timeoutMs: 1, timestampFormat: "%s.%3N" },
  ...{ selection: { nodes: true, attributes: [] }, variables: { CRM_alert_kind: "x", own: "1" } },
});

function dispatching(targetCount: number) {
  const calls: number[] = [];
  const dropped: number[] = [];
  const dispatcher = new Dispatcher({
    call: (_, { sequence }) => Promise.resolve(void calls.push(sequence)),
    dropped: (_, { sequence }) => dropped.push(sequence),
  });
  dispatcher.configure(Array.from({ length: targetCount }, (_, i) => target(`t${i}`)));
  let sequence = 0;
  const add = (alert: Alert) => {
    dispatcher.add({ alert, sequence: ++sequence, epochMs: 0 });
    return sequence;
  };
  return { dispatcher, calls, dropped, add };
}

test("a flood of unverified alerts drops only its own oldest, and waits its turn", async () => {
  const { dispatcher, calls, dropped, add } = dispatching(1);
  const flood = Array.from({ length: UNVERIFIED_WAITING_MAX + 3 }, (_, i) =>
    add(lost(`c${i}`, false)),
  );
  const real = [add(lost("a", true)), add(lost("b", true)), add(lost("a", true))];
  await dispatcher.drained();
  expect(dropped).toEqual([2, 3]);
  expect(calls).toEqual([1, ...real, ...flood.slice(3)]);
});

test("a flapping cluster does not push out another's alert", () => {
  const { dropped, add } = dispatching(1);
  for (const cluster of ["running", "quiet"]) add(lost(cluster, true));
  for (let i = 0; i <= CLUSTER_WAITING_MAX; i++) add(lost("flapping", true));
  expect(dropped).toEqual([3]);
});

test("only so many agents run, with places kept for verified clusters", async () => {
  const { dispatcher, calls, add } = dispatching(20);
  add(lost("a", false));
  expect(calls).toHaveLength(UNVERIFIED_RUNNING_MAX);
  add(lost("b", true));
  expect(calls).toHaveLength(RUNNING_MAX);
  await dispatcher.drained();
  expect(calls).toHaveLength(40);
});

test("a reload keeps what waits for the recipients that stay", async () => {
  const { dispatcher, calls, add } = dispatching(2);
  for (const cluster of ["a", "b"]) add(lost(cluster, true));
  expect(dispatcher.configure([target("t1")])).toBe(1);
  await dispatcher.drained();
  expect(calls).toEqual([1, 1, 2]);
});

test("the environment is ours to set, and a peer's text stays on its line", () => {
  const issued = {
    alert: { ...lost("-a\\n b", false), reason: "x\n\0y" },
    sequence: 7,
    epochMs: 5007,
  };
  const inherited = { NOTIFY_SOCKET: "/s", CRM_alert_recipient: "stale", PATH: "/p" };
  const facts = Object.entries({
    ...{ kind: "node", desc: "lost", node: "_a_n_b", nodeid: "1", node_sequence: "7", path: "/a" },
    ...{ timestamp: "5.007", timestamp_epoch: "5", timestamp_usec: "007000", version: "1.2" },
    ...{ castvote_cluster: "-a\\n b", castvote_reason: "x y", castvote_verified: "false" },
  }).flatMap(([name, value]) => ["alert", "notify"].map((as) => [`CRM_${as}_${name}`, value]));
  const expected = { PATH: "/p", own: "1", ...Object.fromEntries(facts) };
  expect(environmentOf(issued, target("t"), "1.2", inherited)).toEqual(expected);
});

test("the arbitrator reports a loss only once the lease is over", () => {
  const alerts = new QnetdAlerts();
  const node = { ...BASE, cluster: "c", nodeId: 1, security: "verified" } as const;
  const join = () => brief(alerts.step({ ...node, type: "joined", address: "", leases: true }, 0));
  const leave = (cause: LeaveCause, leaseMs?: number, nowMs = 0) =>
    brief(alerts.step({ ...node, type: "left", cause, leaseMs }, nowMs));
  const vote = () =>
    brief(alerts.step({ ...node, type: "vote", vote: "ack", ringId: "", reason: "" }, 0));
  expect([...join(), ...vote()]).toEqual(["c:1 member", "c:1 qdevice-vote=yes"]);
  expect([leave("replaced", 1000), join(), leave("closed", 1000), join(), vote()].flat()).toEqual(
    [],
  );
  expect([alerts.wake(1000), leave("closed", 1000, 1000), alerts.wake(1999)].flat()).toEqual([]);
  expect(alerts.wakeAtMs).toBe(2000);
  expect(brief(alerts.wake(2000))).toEqual(["c:1 lost"]);
  for (const [cause, leaseMs] of [["closed"], ["silent", 1], ["released", 1]] as const) {
    expect([...join(), ...leave(cause, leaseMs)]).toEqual(["c:1 member", "c:1 lost"]);
  }
});

test("a node reports changes only, by name, and the loss of its corosync", () => {
  const alerts = new QdeviceAlerts();
  const cmap = { "nodelist.node.0.nodeid": "1", "nodelist.node.0.name": "alpha" };
  alerts.configure(new Map(Object.entries(cmap)), 1);
  const ring = (...members: number[]) =>
    brief(alerts.step({ ...BASE, type: "ring", ringId: "", members }));
  const down = () => brief(alerts.step({ ...BASE, type: "link", connected: false }));
  expect([ring(1, 2), ring(1, 2), ring(1)]).toEqual([["alpha member", "2 member"], [], ["2 lost"]]);
  expect([down(), down()]).toEqual([["alpha qdevice-link=down"], []]);
  const gone = alerts.step({ ...BASE, type: "corosync", attached: false });
  expect(brief(gone)).toEqual(["alpha lost", "alpha qdevice-vote=no"]);
});
