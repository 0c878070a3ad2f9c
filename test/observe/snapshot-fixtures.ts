/** Snapshots of the usual troubles, at a fixed time. */
import { finding } from "../../src/pure/finding.js";
import { command } from "../../src/pure/words.js";

export const NOW = "2026-01-31T03:15:00.000Z";
export const ago = (seconds) => new Date(Date.parse(NOW) - seconds * 1000).toISOString();

const nodeNames = { 1: "a", 2: "b" };
const side = (members, hasVote) => {
  return { ringId: `${members[0]}.8`, members, connected: members, score: members.length, hasVote };
};
const member = (nodeId, vote) => ({
  ...{ nodeId, vote, address: `192.0.2.${nodeId}:40000`, security: "verified", ringId: "1.8" },
  ...{ heuristics: null, heardAgoMs: 300, lease: { lengthMs: 8000, leftMs: 7000 } },
});

export const SPLIT = finding(
  "critical",
  "split",
  "The cluster is split: node a and node b both run, but cannot reach each other.",
  "Repair the network between the nodes. `corosync-cfgtool -s` on a node shows which link is down.",
  "node a reports ring 1.8, and node b ring 2.8",
);
export const REFUSALS = finding(
  "critical",
  "refusals",
  'In the last 5 min, 40 connections were refused: the certificate is for "old", not "new".',
  `Give the cluster a certificate for its new name: ${command("castvote", "invite", "new")}.`,
  "from 192.0.2.1",
);

export function healthy(name) {
  return {
    ...{ name, nodeNames, algorithm: "ffsplit", verified: true, lastSeen: null, holds: [] },
    ...{ configuredNodes: [1, 2], connectedNodes: [1, 2], partitions: [side([1, 2], true)] },
    decision: { state: "granted", winner: [1, 2], reason: "The vote goes to nodes a, b." },
    nodes: [member(1, "ack"), member(2, "ack")],
    health: {
      level: "ok",
      summary: "The cluster would survive losing any one node.",
      findings: [],
    },
  };
}

export function withFindings(cluster, ...findings) {
  return { ...cluster, health: { ...cluster.health, findings } };
}

export function split(name, seconds = 130) {
  return {
    ...healthy(name),
    partitions: [side([1], true), side([2], false)],
    decision: { state: "granted", winner: [1], reason: "The vote goes to node a: the lowest id." },
    nodes: [member(1, "ack"), member(2, "nack")],
    health: {
      level: "atRisk",
      summary: "The cluster would NOT survive losing node a. Without node a, no node is left.",
      headline: { what: "Split", since: ago(seconds), vote: "node a has the vote" },
      findings: [SPLIT],
    },
  };
}

export function lost(name) {
  const remedy = `Run \`castvote doctor\` on a node. If it is gone for good: ${command("castvote", "dismiss", name)}.`;
  return {
    ...healthy(name),
    ...{ algorithm: null, lastSeen: ago(600), connectedNodes: [], partitions: [], nodes: [] },
    health: {
      level: "atRisk",
      summary: "No node is connected, so none can get the vote.",
      headline: { what: "Lost", since: ago(600), vote: "no node has the vote" },
      findings: [finding("critical", "clusterLost", "Every node is out of reach.", remedy)],
    },
  };
}

export function arbitrator(clusters, more = {}) {
  const connected = clusters.filter(({ lastSeen }) => !lastSeen).length;
  return {
    ...{ version: 1, role: "arbitrator", time: NOW, startedAt: ago(86_400), address: "*" },
    ...{ port: 5403, tls: "on", handover: "safe", registerFault: null, findings: [], clusters },
    ...{ connectedClients: 2 * connected, connectedClusters: connected, ...more },
  };
}

/** Node b, on the side of a split that was refused. */
export function losingNode(device = {}, health = {}) {
  return {
    ...{ version: 1, role: "node", time: NOW, idleCause: null },
    device: {
      ...{ cluster: "billing", nodeId: 2, nodeNames, algorithm: "ffsplit", expectedVotes: 3 },
      ...{ configuredNodes: [1, 2], ring: { id: "2.8", members: [2] }, quorate: false },
      ...{ hasVote: false, reason: "The vote goes to node a.", leaseLeftMs: 0, promise: "holds" },
      tally: { quorum: 2, deviceVotes: 1, members: [{ nodeId: 2, votes: 1, device: "notVoting" }] },
      link: { connected: true, since: ago(900), tls: true, roundTripMs: 0.4, failure: null },
      paths: [{ key: "host", endpoint: "192.0.2.9:5403", state: "active", notes: [] }],
      ...{ cautions: [], heuristics: { mode: "off" }, ...device },
    },
    health: {
      ...split("billing").health,
      level: "down",
      summary: "This node has NO quorum: it counts 1 of the 2 votes needed.",
      ...health,
    },
  };
}

/** What the arbitrator's page reads, from a snapshot that a test may replace. */
export function viewOf(current) {
  const clusters = (only) => current().clusters.filter(({ name }) => (only ?? name) === name);
  return { summary: current, clusters };
}
