import type { NodeHost } from "./node-host.js";
import { configOf, TIMEOUTS_MS } from "./setup.js";
import type { World } from "./world.js";

/** Starts a fault and returns its repair, or returns nothing if it does not apply just now. */
type Fault = (node: NodeHost) => (() => void) | undefined;

const NO_REPAIR = (): void => undefined;
const SPARE_NODE_ID = 1000;
/** The longest hold, with room for what is still on its way. */
const AFTERMATH_TIMEOUTS = 2.5;

/** Things that count as under way from their start until some time after their repair. */
class Episodes<Key> {
  private readonly endsMs = new Map<Key, number>();

  constructor(private readonly nowMs: () => number) {}

  has(key: Key): boolean {
    return this.nowMs() < (this.endsMs.get(key) ?? 0);
  }

  mark(key: Key, forMs: number): void {
    this.endsMs.set(key, this.nowMs() + forMs);
  }
}

/** Injects random faults, leaving out only the combinations that docs/safety.md concedes. */
export class Faults {
  private readonly repairs = new Set<() => void>();
  private readonly episodes: Episodes<NodeHost | "restart" | "timeouts" | "stockAsleep">;
  private stockAsleep = 0;
  private timeoutMs: number;
  private longestTimeoutMs: number;
  private spareId: number | undefined;

  constructor(private readonly world: World) {
    this.episodes = new Episodes(() => world.timeline.nowMs);
    this.timeoutMs = this.longestTimeoutMs = world.setup.timeoutMs;
  }

  get scaleMs(): number {
    return this.longestTimeoutMs;
  }

  /** Most of what can go wrong needs a split to go wrong in. */
  injectSplit(): void {
    this.world.note("FAULT", "split");
    this.split(this.world.nodes[0]!);
  }

  inject(): void {
    const { random, nodes, timeline } = this.world;
    const holders = nodes.filter(({ countsVote }) => countsVote);
    // Faults on the side that has the vote are the ones that test the promise.
    const node = random.pick(holders.length > 0 && random.chance(0.7) ? holders : nodes);
    const [name, fault] = random.pick(this.table);
    const lineCount = this.world.trace.length;
    this.world.note("FAULT", `${name} (node ${node.nodeId})`);
    const undo = fault(node);
    if (undo === undefined) this.world.trace.length = lineCount;
    if (undo === undefined || undo === NO_REPAIR) return;
    const repair = (): void => {
      if (!this.repairs.delete(repair)) return;
      this.world.note("REPAIR", `${name} (node ${node.nodeId})`);
      undo();
    };
    this.repairs.add(repair);
    timeline.after(this.timeoutMs * 4 * random.next() ** 2, repair);
  }

  /** Ends every fault but splits, which a cluster must be able to live with. */
  heal(): void {
    // Each repair gets a moment, as one that follows a freeze must not be the kill of a stalled poll.
    for (const repair of this.repairs) {
      repair();
      this.world.run(2);
    }
    for (const node of this.world.nodes) {
      if (!node.corosync.alive) node.startCorosync();
      if (!node.daemon.process.alive) node.startDaemon();
    }
  }

  private readonly split: Fault = () => {
    const { random, nodes, totem } = this.world;
    const sides = random.pick([1, 2, 2, 2, 3]);
    const even = random.chance(0.6);
    const offset = Math.floor(random.next() * nodes.length);
    nodes.forEach((node, index) => {
      node.segment = even ? (index + offset) % sides : Math.floor(random.next() * sides);
    });
    totem.reconsider();
    return NO_REPAIR;
  };

  private cut(node: NodeHost, direction: "up" | "down" | "both"): () => void {
    const lanes = direction === "both" ? [node.up, node.down] : [node[direction]];
    for (const lane of lanes) lane.cut();
    return () => lanes.forEach((lane) => lane.restore());
  }

  /** With stock nodes the promise covers one fault at a time. */
  private onNode(fault: Fault): Fault {
    return (node) => {
      if (node.flavour !== "stock") return fault(node);
      if (this.episodes.has(node)) return undefined;
      const undo = fault(node);
      if (undo === undefined) return undefined;
      this.episodes.mark(node, Infinity);
      return () => {
        undo();
        this.episodes.mark(node, AFTERMATH_TIMEOUTS * node.config.timeoutMs);
      };
    };
  }

  private freeze(part: "daemon" | "corosync"): Fault {
    return this.onNode((node) => {
      const process = part === "daemon" ? node.daemon.process : node.corosync;
      // To a stock node that wakes, an arbitrator that lost power is as good as cut off.
      const stock = node.flavour === "stock";
      if (!process.running || (stock && this.episodes.has("restart"))) return undefined;
      if (stock) this.stockAsleep++;
      process.freeze();
      this.world.totem.reconsider();
      return () => {
        if (stock) this.stockAsleep--;
        // Stock polls its last answer before it reads that its connection has ended.
        if (stock) node.expectLateVote();
        if (part === "corosync" && process === node.corosync) node.thawCorosync();
        else process.thaw();
      };
    });
  }

  private endDaemon(end: (node: NodeHost) => void): Fault {
    return this.onNode((node) => {
      const { daemon } = node;
      if (!daemon.process.alive) return undefined;
      end(node);
      return () => this.revive(node);
    });
  }

  private endCorosync(powerLoss: boolean): Fault {
    return this.onNode((node) => {
      if (!node.corosync.alive) return undefined;
      node.killCorosync(powerLoss);
      return () => {
        if (!node.corosync.alive) node.startCorosync();
        node.killDaemon();
        node.startDaemon();
      };
    });
  }

  private revive(node: NodeHost): void {
    if (node.corosync.running && !node.daemon.process.alive) node.startDaemon();
  }

  /** A restarted arbitrator takes the length of earlier holds from the nodes' present timeout. */
  private readonly restartArbitrator: Fault = () => {
    const { arbitrator, random, safety } = this.world;
    if (!arbitrator.process.alive || this.episodes.has("timeouts")) return undefined;
    arbitrator.kill(this.stockAsleep === 0 && random.chance(0.3));
    safety.forgetRefusals();
    this.episodes.mark("restart", Infinity);
    const start = (): void => {
      if (arbitrator.process.alive) return;
      arbitrator.start();
      this.episodes.mark("restart", AFTERMATH_TIMEOUTS * this.timeoutMs);
    };
    if (random.chance(0.5)) return start;
    start();
    return NO_REPAIR;
  };

  /** The reload reaches one node first, and the rest with the repair. */
  private reloadFrom(first: NodeHost, then: () => void = NO_REPAIR): () => void {
    const reload = (node: NodeHost): void => {
      const config = configOf(this.world.setup, this.timeoutMs, this.spareId);
      const retimed = config.timeoutMs !== node.config.timeoutMs;
      // Stock has to be restarted for a new timeout, so it is stopped while the timeout changes.
      if (retimed && node.flavour === "stock" && node.daemon.process.alive) {
        node.killDaemon();
        this.world.timeline.after(1, () => this.revive(node));
      }
      node.reload(config);
    };
    reload(first);
    return () => {
      this.world.nodes.forEach(reload);
      then();
    };
  }

  private readonly changeTimeout: Fault = (node) => {
    const { episodes, world } = this;
    if (episodes.has("restart") || episodes.has("timeouts")) return undefined;
    const stock = world.nodes.filter(({ flavour }) => flavour === "stock");
    if (stock.some((other) => episodes.has(other))) return undefined;
    this.timeoutMs = world.random.pick(TIMEOUTS_MS);
    this.longestTimeoutMs = Math.max(this.longestTimeoutMs, this.timeoutMs);
    const mark = (forMs: number): void => {
      for (const key of ["timeouts" as const, ...stock]) episodes.mark(key, forMs);
    };
    mark(Infinity);
    return this.reloadFrom(node, () => mark(AFTERMATH_TIMEOUTS * this.longestTimeoutMs));
  };

  /** The worst case for a lease: its last confirmation is slow, and nobody is left to withdraw it. */
  private readonly lateReplyThenKill: Fault = (node) => {
    const { timeline, random } = this.world;
    const { daemon, config, up, down } = node;
    if (node.flavour === "stock") return undefined;
    let repaired = false;
    const later = (delayMs: number, action: () => void): void =>
      timeline.after(delayMs, () => repaired || action());
    const heldMs = random.between(0.2, 1) * config.timeoutMs;
    down.cut();
    later(0.2 * config.timeoutMs, () => up.cut());
    later(heldMs, () => down.restore());
    later(heldMs + down.delayMs + 2, () => node.daemon === daemon && node.killDaemon());
    return () => {
      repaired = true;
      up.restore();
      down.restore();
      this.revive(node);
    };
  };

  private readonly table: readonly (readonly [string, Fault])[] = [
    ["split", this.split],
    ["split", this.split],
    ["split", this.split],
    ["cut from the arbitrator", this.onNode((node) => this.cut(node, "both"))],
    ["cut towards the arbitrator", this.onNode((node) => this.cut(node, "up"))],
    ["cut towards the node", this.onNode((node) => this.cut(node, "down"))],
    [
      "unplug",
      this.onNode((node) => {
        node.segment = -node.nodeId;
        this.world.totem.reconsider();
        return this.cut(node, "both");
      }),
    ],
    [
      "cut, and reset at the arbitrator",
      this.onNode((node) => {
        const restore = this.cut(node, "both");
        node.daemon.endpoint?.peer.reset(false);
        return restore;
      }),
    ],
    [
      "reset",
      this.onNode(({ daemon: { endpoint } }) => {
        const { random } = this.world;
        (random.chance(0.5) ? endpoint : endpoint?.peer)?.reset(random.chance(0.5));
        return () => undefined;
      }),
    ],
    [
      "delay",
      this.onNode((node) => {
        const lanes = [node.up, node.down];
        for (const lane of lanes)
          lane.delayMs = this.timeoutMs * 0.6 * this.world.random.next() ** 2;
        return () => lanes.forEach((lane) => (lane.delayMs = 0.2));
      }),
    ],
    ["kill qdevice", this.endDaemon((node) => node.killDaemon())],
    ["stop qdevice", this.endDaemon(({ daemon }) => daemon.process.run(() => daemon.stop()))],
    ["late reply, then kill qdevice", this.lateReplyThenKill],
    ["freeze qdevice", this.freeze("daemon")],
    ["hang corosync", this.freeze("corosync")],
    ["kill corosync", this.endCorosync(false)],
    ["power off", this.endCorosync(true)],
    ["restart qnetd", this.restartArbitrator],
    ["restart qnetd", this.restartArbitrator],
    [
      "freeze qnetd",
      () => {
        const { process } = this.world.arbitrator;
        process.freeze();
        return () => process.thaw();
      },
    ],
    [
      "flip heuristics",
      (node) => {
        node.heuristics = node.heuristics === "pass" ? "fail" : "pass";
        return NO_REPAIR;
      },
    ],
    [
      "change the node list",
      (node) => {
        if (this.world.setup.algorithm === "2nodelms") return undefined;
        this.spareId = this.spareId ? undefined : SPARE_NODE_ID;
        return this.reloadFrom(node);
      },
    ],
    ["change the timeout", this.changeTimeout],
  ];
}
