import { CASTVOTE_CAPABILITIES, STOCK_CAPABILITIES } from "../../../src/protocol/capabilities.js";
import type { Message } from "../../../src/protocol/messages.js";
import { ALGORITHMS, type AlgorithmName, type RingId } from "../../../src/protocol/values.js";
import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import type { ArbitratorInput } from "../../../src/qnetd/core/input/record.js";
import { policyOf, QNETD_DEFAULTS } from "../../../src/qnetd/settings.js";

const CLUSTER = "alpha";
const HEARTBEAT_MS = 8000;
const LEASE_MS = 11_000;
const SHORT_HOLD = { shortHoldMs: 6500 };
const RECOUNT = { recountMs: 10_000, tokenMs: 4000 };
const ECHO_MS = 1000;

type Flags = Record<string, string | undefined>;

interface Node {
  name: string;
  id: number;
  flags: Flags;
  ringId: RingId;
  open: boolean;
  /** What it was last told in this ring. */
  vote?: string;
  winner?: readonly number[];
  unanswered: Message[];
}

const idsIn = (list = "") => (list ? list.split(",").map((name) => parseInt(name)) : []);
const infosOf = (list?: string) =>
  idsIn(list).map((nodeId) => ({ nodeId, state: "member" as const }));

function tieBreakerOf(tie = "lowest") {
  if (tie === "lowest" || tie === "highest") return { mode: tie } as const;
  return { mode: "nodeId", nodeId: Number(tie) } as const;
}

/** Plays commands against the arbitrator's machine. transcripts/README.md has the language. */
export class Story {
  private arbitrator!: Arbitrator;
  private defaults: Flags = {};
  private nodes: Node[] = [];
  private nowMs = 0;
  private wakeAtMs = Infinity;
  private lastDecision = "";
  private lines: string[] = [];
  private replies: (() => void)[] = [];

  /** The last vote that each connected node got in its current ring. */
  get votes() {
    return Object.fromEntries(this.nodes.filter((n) => n.open).map((n) => [n.name, n.vote]));
  }

  /** The winner that the last NACK to each connected node named. */
  get winners() {
    return Object.fromEntries(this.nodes.filter((n) => n.open).map((n) => [n.name, n.winner]));
  }

  get grounds() {
    return this.arbitrator.clusters.get(CLUSTER)?.decision.grounds;
  }

  run(command: string): string[] {
    const [verb, ...words] = command.split(/\s+/);
    const subjects = words.filter((word) => /^\d[\d,]*[a-z]?$/.test(word));
    const rest = words.filter((word) => !subjects.includes(word));
    const flags: Flags = Object.fromEntries(rest.map((word) => `${word}=yes`.split("=", 2)));
    this.lines = [];
    if (verb === "cluster") {
      this.defaults = { algorithm: words[0], nodes: subjects[0], ...flags };
      this.start(flags.restarted ? this.nowMs : -Infinity);
    } else if (verb === "restart") this.start(this.nowMs);
    else if (verb === "wait") this.wait(1000 * parseInt(words[0]));
    else {
      for (const group of subjects)
        for (const name of group.split(",")) this.act(verb, name, { members: group, ...flags });
    }
    this.noteDecision();
    return this.lines;
  }

  private start(startedMs: number) {
    const handover = this.defaults.immediate ? "immediate" : "safe";
    const shortHolds = !this.defaults["no-short-holds"];
    const policy = policyOf({ ...QNETD_DEFAULTS, handover, shortHolds });
    this.arbitrator = new Arbitrator(policy, startedMs, 1n);
    this.nodes = [];
    this.wakeAtMs = Infinity;
    this.lastDecision = "no cluster";
  }

  private act(verb: string, name: string, flags: Flags) {
    if (verb === "connect") return this.connect(name, { ...this.defaults, ...flags });
    const node = this.nodes.findLast((n) => n.name === name && n.open);
    if (!node) throw new Error(`Node ${name} is not connected.`);
    const { id } = node;
    switch (verb) {
      case "report":
        return this.report(node, flags);
      case "heuristics":
        return this.send(node, {
          type: "heuristicsChange",
          heuristics: flags.pass ? "pass" : "fail",
        });
      case "configure":
        return this.send(node, {
          type: "nodeList",
          listType: "changedConfig",
          nodes: infosOf(flags.nodes),
        });
      case "quorate":
      case "inquorate":
        return this.send(node, {
          type: "nodeList",
          listType: "quorum",
          quorate: verb === "quorate",
          nodes: infosOf(flags.members),
        });
      case "ask":
        return this.send(node, { type: "askForVote" });
      case "slow":
      case "mute":
        node.flags[verb] = "yes";
        return;
      case "acknowledge":
        return this.acknowledge(node, node.unanswered.shift()!, !flags.untaken);
      case "release":
        return this.send(node, { type: "release" });
      case "reset":
      case "close-notify":
        return this.step({ kind: "closed", id, closeNotify: verb === "close-notify" });
      default:
        throw new Error(`Unknown command "${verb}".`);
    }
  }

  private connect(name: string, flags: Flags) {
    const id = this.nodes.length;
    const node: Node = { name, id, flags, ringId: ringOf(flags), open: true, unanswered: [] };
    this.nodes.push(node);
    this.step({ kind: "opened", id, address: `192.0.2.1:${id}` });
    this.send(node, { type: "preinit", clusterName: flags.name ?? CLUSTER });
    if (!flags.plaintext) {
      this.send(node, { type: "startTls" });
      this.step({ kind: "secured", id, commonName: CLUSTER });
    }
    const lease = {
      ...CASTVOTE_CAPABILITIES,
      instanceId: BigInt(flags.instance ?? 1),
      leaseMs: LEASE_MS,
      ...(flags.recount && RECOUNT),
      keepsVote: Boolean(flags["keeps-vote"]),
      waitForAll: flags["wait-for-all"] ? true : undefined,
    };
    this.send(node, {
      type: "init",
      ...(flags.lease ? lease : STOCK_CAPABILITIES),
      nodeId: parseInt(name),
      algorithm: ALGORITHMS[flags.algorithm as AlgorithmName],
      heartbeatMs: HEARTBEAT_MS,
      tieBreaker: tieBreakerOf(flags.tie),
      ringId: node.ringId,
    });
    this.send(node, { type: "setOption", keepActive: Boolean(flags["keep-active"]) });
    this.send(node, { type: "nodeList", listType: "initialConfig", nodes: infosOf(flags.nodes) });
    this.report(node, flags);
    const quorate = Boolean(flags.quorate);
    this.send(node, {
      type: "nodeList",
      listType: "quorum",
      quorate,
      nodes: infosOf(flags.members),
    });
  }

  private report(node: Node, flags: Flags) {
    node.ringId = ringOf(flags);
    node.vote = undefined;
    if (flags.ring) node.flags.spare = flags.spare;
    const results = ["pass", "fail"] as const;
    this.send(node, {
      type: "nodeList",
      listType: "membership",
      ringId: node.ringId,
      nodes: infosOf(flags.members),
      heuristics: results.find((result) => idsIn(flags[result]).includes(parseInt(node.name))),
      claimsLease: Boolean(flags.claim),
    });
  }

  private wait(durationMs: number) {
    const fromMs = this.nowMs;
    for (let echoAtMs = fromMs + ECHO_MS; echoAtMs <= fromMs + durationMs;) {
      const known = this.lines.length;
      this.nowMs = Math.min(echoAtMs, this.wakeAtMs);
      if (this.nowMs === this.wakeAtMs) {
        this.wakeAtMs = Infinity;
        this.step({ kind: "wake", cluster: CLUSTER });
      } else {
        echoAtMs += ECHO_MS;
        for (const node of this.nodes.filter(({ flags }) => !flags.mute)) {
          const leaseEcho = { type: "leaseEcho", ringId: node.ringId, leaseMs: LEASE_MS } as const;
          const terms = { ...(node.flags.spare && SHORT_HOLD), ...(node.flags.recount && RECOUNT) };
          this.send(node, node.flags.lease ? { ...leaseEcho, ...terms } : { type: "echoRequest" });
        }
      }
      this.noteDecision();
      const after = `after ${((this.nowMs - fromMs) / 1000).toFixed(1)}s:`;
      this.lines.push(...this.lines.splice(known).map((line) => `${after} ${line}`));
    }
  }

  private send(node: Node, message: Message) {
    if (node.open) this.step({ kind: "frame", id: node.id, frame: { seq: 1, ...message } });
  }

  private step(input: ArbitratorInput) {
    for (const effect of this.arbitrator.step(input, this.nowMs)) {
      if (effect.kind === "wake") this.wakeAtMs = effect.atMs;
      else if (effect.kind === "send") this.receive(this.nodes[effect.id], effect.message);
      else if (effect.kind === "close") {
        this.nodes[effect.id].open = false;
        this.lines.push(`${this.nodes[effect.id].name} is disconnected`);
      }
    }
    while (this.replies.length > 0) this.replies.shift()!();
  }

  private receive(node: Node, message: Message) {
    const { type, vote, error, listType, ringId } = message;
    if (error) {
      this.lines.push(`error ${error} to ${node.name}`);
      // A node gives up a connection on which its init or first list was refused.
      if (node.vote === undefined)
        this.replies.push(() => this.step({ kind: "closed", id: node.id, closeNotify: false }));
    }
    if (vote === undefined) return;
    const verdict = vote === "ack" || vote === "nack";
    if (verdict && ringId?.seq !== node.ringId.seq) this.lines.push("a vote for another ring");
    const news = verdict && vote !== node.vote;
    if (verdict) Object.assign(node, { vote, winner: message.winner });
    if (node.flags.verbose) this.lines.push(`${listType ?? type} to ${node.name}: ${vote}`);
    else if (news) this.lines.push(`${vote.toUpperCase()} to ${node.name}`);
    if (type !== "voteInfo" || vote !== "nack" || node.flags.mute) return;
    if (node.flags.slow) node.unanswered.push(message);
    else {
      this.replies.push(() => {
        if (news) this.lines.push(`${node.name} acknowledges`);
        this.acknowledge(node, message, true);
      });
    }
  }

  private acknowledge(node: Node, { seq }: Message, taken: boolean) {
    const vote = node.flags.lease && taken ? "nack" : undefined;
    this.send(node, { type: "voteInfoReply", seq, vote });
  }

  private noteDecision() {
    const decision = this.arbitrator.clusters.get(CLUSTER)?.decision;
    const parts = decision && [
      decision.state,
      decision.winner.join(),
      decision.rule && `(${decision.rule})`,
      ...decision.obstacles.map(({ kind, nodeId }) => `${kind}:${nodeId}`).sort(),
    ];
    const text = parts?.filter(Boolean).join(" ") ?? "no cluster";
    if (text !== this.lastDecision) this.lines.push(`= ${text}`);
    this.lastDecision = text;
  }
}

function ringOf({ members, ring = "1" }: Flags): RingId {
  return { nodeId: Math.min(...idsIn(members)), seq: BigInt(ring) };
}
