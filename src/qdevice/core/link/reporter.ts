import type { Message } from "../../../protocol/messages.js";
import { sameRing, type Heuristics, type NodeInfo, type RingId } from "../../../protocol/values.js";
import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";

export interface Ring {
  readonly ringId: RingId;
  readonly members: readonly number[];
}

export interface Quorum {
  readonly quorate: boolean;
  readonly nodes: readonly NodeInfo[];
}

/** What the arbitrator should know of this node. */
export interface Facts {
  readonly config: DeviceConfig;
  /** Undefined until the heuristics have run for it. */
  readonly ring: Ring | undefined;
  readonly heuristics: Heuristics | undefined;
  readonly quorum: Quorum;
  readonly claimsLease: boolean;
}

export function sameNodes(a: readonly NodeInfo[], b: readonly NodeInfo[]): boolean {
  return a.length === b.length && a.every(({ nodeId }, index) => nodeId === b[index]?.nodeId);
}

/** Remembers what one connection has been told, and works out the messages that it still lacks. */
export class Reporter {
  private config: DeviceConfig | undefined;
  private ringId: RingId | undefined;
  private heuristics: Heuristics | undefined;
  private quorum: Quorum | undefined;

  constructor(private readonly takesKeepActive: boolean) {}

  get started(): boolean {
    return this.config !== undefined;
  }

  catchUp({ config, ring, heuristics, quorum, claimsLease }: Facts): Message[] {
    if (ring === undefined && !this.started) return [];
    const messages = this.configMessages(config);
    if (ring === undefined) return messages;

    const changed = heuristics !== this.heuristics;
    // Only a membership list can say that heuristics have been turned off.
    if (!sameRing(ring.ringId, this.ringId) || (changed && heuristics === undefined)) {
      const { ringId } = ring;
      const nodes = ring.members.map((nodeId) => ({ nodeId }));
      const claim = claimsLease ? { claimsLease } : {};
      messages.push({
        type: "nodeList",
        listType: "membership",
        ringId,
        heuristics,
        nodes,
        ...claim,
      });
    } else if (changed) {
      messages.push({ type: "heuristicsChange", heuristics });
    }
    if (quorum !== this.quorum) {
      const nodes = quorum.nodes.filter(({ nodeId }) => nodeId !== 0);
      messages.push({ type: "nodeList", listType: "quorum", quorate: quorum.quorate, nodes });
    }
    this.ringId = ring.ringId;
    this.heuristics = heuristics;
    this.quorum = quorum;
    return messages;
  }

  private configMessages(config: DeviceConfig): Message[] {
    const told = this.config;
    if (config === told) return [];
    this.config = config;
    const { nodes, configVersion } = config;
    const messages: Message[] = [];
    const keepActive = this.takesKeepActive ? config.keepActive : undefined;
    const heartbeatMs =
      told && told.heartbeatMs !== config.heartbeatMs ? config.heartbeatMs : undefined;
    if (
      heartbeatMs !== undefined ||
      (keepActive !== undefined && keepActive !== told?.keepActive)
    ) {
      messages.push({ type: "setOption", heartbeatMs, keepActive });
    }
    if (told === undefined || !sameNodes(told.nodes, nodes)) {
      const listType = told ? "changedConfig" : "initialConfig";
      messages.push({ type: "nodeList", listType, configVersion, nodes });
    }
    return messages;
  }
}
