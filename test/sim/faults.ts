import * as actions from "./actions.js";
import { GroupFaults } from "./group/faults.js";
import { onGroup, splitSites } from "./group/world-actions.js";
import { TAKEOVER_MS } from "./group/troubles.js";
import type { NodeHost } from "./node-host.js";
import type { Random } from "./random.js";
import { configOf, SPARE_NODE_ID, TIMEOUTS_MS } from "./setup.js";
import { Story, type Action } from "./story.js";
import type { World } from "./world.js";

type Repair = () => void;
/** Starts a fault, if it applies just now, and returns its repair, if it has one. */
type Fault = (node: NodeHost, name: string) => Repair | undefined;
type Table = readonly (readonly [string, Fault])[];

/** The longest hold, with room for what is still on its way. */
const AFTERMATH_TIMEOUTS = 2.5;
/** A stall is well within what a poll of stock's, or a lease, has left. */
const STALL_TIMEOUTS_MAX = 0.3;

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

/** Makes up a story of faults, leaving out only the combinations that docs/safety.md concedes. */
export class Faults {
  readonly story: Story;
  private readonly repairs = new Set<Repair>();
  private readonly episodes: Episodes<NodeHost | "restart" | "timeouts" | "removal" | "takeover">;
  private stockAsleep = 0;
  private timeoutMs: number;
  private longestTimeoutMs: number;
  private spareId: number | undefined;
  private removed: NodeHost | undefined;
  private readonly groupFaults: GroupFaults | undefined;
  private groupFaultCount = 0;
  /** The group gets over each fault before its next, so that fewer of them are excused. */
  private readonly sparesGroup: boolean;

  constructor(
    private readonly world: World,
    private readonly random: Random,
  ) {
    this.story = new Story(world);
    this.episodes = new Episodes(() => world.timeline.nowMs);
    this.timeoutMs = this.longestTimeoutMs = world.setup.timeoutMs;
    this.groupFaults = world.groupHost && new GroupFaults(world.groupHost.group, random);
    this.sparesGroup = this.groupFaults !== undefined && random.chance(0.6);
  }

  get scaleMs(): number {
    return this.longestTimeoutMs;
  }

  /** Most of what can go wrong needs a split, or a node that is gone, to go wrong in. */
  injectOpening(): void {
    const node = this.random.pick(this.world.nodes);
    if (this.random.chance(0.75)) return void this.split(node, "split");
    this.repairs.add(this.story.act("shut down", node, actions.shutDown));
  }

  /** An `ordinary` fault is one that administrators cause, or that every cluster meets. */
  inject(ordinary: boolean): void {
    const { nodes, timeline } = this.world;
    const { random } = this;
    const holders = nodes.filter(({ countsVote }) => countsVote);
    // Faults on the side that has the vote are the ones that test the rules.
    const node = random.pick(holders.length > 0 && random.chance(0.7) ? holders : nodes);
    const usual = ordinary ? this.ordinary : this.harsh;
    const [name, fault] = random.pick(this.groupFaults ? this.withGroup(usual) : usual);
    const repair = fault(node, name);
    if (repair === undefined) return;
    this.repairs.add(repair);
    const lastsMs = 4 * this.timeoutMs * random.next() ** (ordinary ? 1 : 2);
    timeline.after(lastsMs, () => this.repairs.delete(repair) && repair());
  }

  /** Ends every fault but splits and differing node lists, which a cluster may have for good. */
  heal(): void {
    // Each repair gets a moment, as one that follows a freeze must not be the kill of a stalled poll.
    for (const repair of this.repairs) {
      this.repairs.delete(repair);
      repair();
      this.world.run(2);
    }
    this.bootAll();
  }

  /** Gives every node the same list, with all nodes in it. */
  mendLists(): void {
    this.removed = undefined;
    this.reload("mend the node lists", this.world.nodes[0]!, () => true);
    this.world.run(2);
    this.bootAll();
  }

  private bootAll(): void {
    this.story.act("start whatever is down", this.world.nodes[0]!, ({ world }) => {
      for (const node of world.nodes) actions.boot(node);
    });
  }

  /** The group's faults take the place of the single arbitrator's, and get half of the draws. */
  private withGroup(table: Table): Table {
    if (this.random.chance(0.5)) return table.filter(([name]) => !name.includes("qnetd"));
    const isOrdinary = table === this.ordinary;
    const linesUp = !isOrdinary && this.random.chance(0.3);
    return [["split", linesUp ? this.splitSites : this.hitGroup(isOrdinary ? 0 : 0.3)]];
  }

  private hitGroup(etcdShare: number): Fault {
    return (node) =>
      this.riskNewTerm(() => {
        const fault = this.groupFaults!.draw(etcdShare);
        return this.story.act(fault.name, node, onGroup(fault), true);
      });
  }

  private readonly splitSites: Fault = (node, name) => {
    const { world, random } = this;
    if (world.groupHost!.sites.size > 0) return undefined;
    const offset = world.nodes.indexOf(node) + Number(random.chance(0.7));
    const segments = world.nodes.map((_node, index) => (index + offset) % 2);
    const host = this.groupFaults!.drawHost();
    const what = `${name} ${segments.join("")}, with ${host.address} on side 1`;
    const action = splitSites(segments, host.index);
    const repair = this.riskNewTerm(() => this.story.act(what, node, action));
    // Two owners do harm only once the second has waited out the holds that it presumes.
    if (repair && random.chance(0.5)) world.run(TAKEOVER_MS + this.aftermathMs);
    return repair;
  };

  /** A new term is a restart, and a stock node whose member is lost has had its one fault. */
  private riskNewTerm(start: () => Repair): Repair | undefined {
    const { episodes, world } = this;
    const stock = world.nodes.filter(({ flavour }) => flavour === "stock");
    const isStockHit = !episodes.has("restart") && stock.some((node) => episodes.has(node));
    if (episodes.has("timeouts") || episodes.has("removal") || isStockHit) return undefined;
    if (this.sparesGroup && episodes.has("takeover")) return undefined;
    const mark = (forMs: number): void => {
      for (const key of ["restart" as const, ...stock]) episodes.mark(key, forMs);
    };
    const repair = start();
    this.groupFaultCount++;
    episodes.mark("takeover", Infinity);
    mark(Infinity);
    return () => {
      repair();
      episodes.mark("takeover", TAKEOVER_MS);
      if (--this.groupFaultCount === 0) mark(this.aftermathMs + 3 * TAKEOVER_MS);
    };
  }

  private get aftermathMs(): number {
    return AFTERMATH_TIMEOUTS * this.longestTimeoutMs + this.world.setup.reformMs;
  }

  private readonly split: Fault = (node, name) => {
    const { random } = this;
    const { nodes } = this.world;
    const sides = random.pick([1, 2, 2, 2, 3]);
    const even = random.chance(0.6);
    const offset = Math.floor(random.next() * nodes.length);
    const segments = nodes.map((_node, index) =>
      even ? (index + offset) % sides : Math.floor(random.next() * sides),
    );
    this.story.act(`${name} ${segments.join("")}`, node, actions.split(segments));
    return undefined;
  };

  /** With stock nodes rule 1 covers one fault at a time. */
  private onNode(draw: (node: NodeHost) => Action | false): Fault {
    return (node, name) => {
      const stock = node.flavour === "stock";
      const action = !(stock && this.episodes.has(node)) && draw(node);
      if (!action) return undefined;
      const repair = this.story.act(name, node, action);
      this.episodes.mark(node, Infinity);
      return () => {
        repair();
        this.episodes.mark(node, this.aftermathMs);
      };
    };
  }

  private onDaemon(action: Action): Fault {
    return this.onNode(({ daemon }) => daemon.process.alive && action);
  }

  private onCorosync(action: Action): Fault {
    return this.onNode(({ corosync }) => corosync.alive && action);
  }

  private freeze(part: "daemon" | "corosync"): Fault {
    const fault = this.onNode(({ daemon, corosync }) =>
      part === "daemon"
        ? daemon.process.running && actions.freezeDaemon
        : corosync.running && actions.freezeCorosync,
    );
    return (node, name) => {
      // To a stock node that wakes, an arbitrator that lost power is as good as cut off.
      const stock = Number(node.flavour === "stock");
      const repair = stock && this.episodes.has("restart") ? undefined : fault(node, name);
      if (repair === undefined) return undefined;
      this.stockAsleep += stock;
      return () => {
        this.stockAsleep -= stock;
        repair();
      };
    };
  }

  /** A short freeze. Half of them begin between an echo and the end of the poll that it allows. */
  private stall(part: "daemon" | "corosync"): Fault {
    const freeze = this.freeze(part);
    return (node, name) => {
      const { world, random } = this;
      if (random.chance(0.5)) {
        const { echoesSent } = node;
        world.run(this.timeoutMs, () => node.echoesSent > echoesSent);
        world.run(random.between(0, 0.6));
      }
      const repair = freeze(node, name);
      world.run(repair ? random.between(0, STALL_TIMEOUTS_MAX) * node.config.timeoutMs : 0);
      repair?.();
      return undefined;
    };
  }

  private readonly restartDaemon: Fault = (node, name) => {
    this.onDaemon(actions.restartDaemon(this.random.between(20, 300)))(node, name)?.();
    return undefined;
  };

  /** A restarted arbitrator takes earlier holds from the nodes' present timeout and lists. */
  private stopArbitrator(node: NodeHost, name: string, powerLoss: boolean): Repair | undefined {
    const { episodes } = this;
    if (!this.world.arbitrator.process.alive) return undefined;
    if (episodes.has("timeouts") || episodes.has("removal")) return undefined;
    const start = this.story.act(name, node, actions.stopArbitrator(powerLoss));
    episodes.mark("restart", Infinity);
    return () => {
      start();
      episodes.mark("restart", this.aftermathMs);
    };
  }

  private readonly restartArbitrator: Fault = (node, name) =>
    void this.stopArbitrator(node, name, false)?.();

  /** A round of upgrades. */
  private readonly restartBoth: Fault = (node) => {
    this.restartArbitrator(node, "restart qnetd");
    this.world.run(this.random.between(0, 2) * this.timeoutMs);
    return this.restartDaemon(node, "restart qdevice");
  };

  private reload(name: string, from: NodeHost, reaches: (node: NodeHost) => boolean): void {
    const config = configOf(this.world.setup, this.timeoutMs, this.spareId);
    const nodes = config.nodes.filter(({ nodeId }) => nodeId !== this.removed?.nodeId);
    const configs = this.world.nodes.map((node) =>
      reaches(node) ? { ...config, nodes } : undefined,
    );
    this.story.act(name, from, actions.reload(configs));
  }

  /** The reload reaches one node first, and the rest with the repair. */
  private reloadFrom(first: NodeHost, name: string, then?: () => void): Repair {
    this.reload(name, first, (node) => node === first);
    return () => {
      this.reload(`${name} everywhere`, first, (node) => node !== this.removed);
      then?.();
    };
  }

  private changeList(forGood: boolean): Fault {
    return (node, name) => {
      if (this.world.setup.algorithm === "2nodelms" || this.removed) return undefined;
      this.spareId = this.spareId ? undefined : SPARE_NODE_ID;
      if (!forGood) return this.reloadFrom(node, name);
      // The new list reaches one side, or one node.
      const side = this.world.totem.groups.find((group) => group.includes(node)) ?? [];
      const reached = this.random.chance(0.5) && !this.episodes.has("timeouts") ? side : [node];
      return void this.reload(name, node, (other) => reached.includes(other));
    };
  }

  /** Only a node in the ring that is reloaded hears of its own removal, and only if it has the file. */
  private readonly removeOrAdd: Fault = (node, name) => {
    const { episodes, world, random, removed } = this;
    if (removed) {
      this.removed = undefined;
      this.reload("add the removed node again", removed, () => true);
      this.story.act("start it", removed, actions.boot);
      return void episodes.mark("removal", this.aftermathMs);
    }
    if (world.nodes.length < 3 || episodes.has("restart") || episodes.has("timeouts")) return;
    const accompanied = world.totem.groups.some((group) => group.includes(node) && group[1]);
    const hears = accompanied && random.chance(0.6);
    this.removed = node;
    episodes.mark("removal", Infinity);
    this.reload(hears ? name : `${name}, unknown to it`, node, (other) => hears || other !== node);
    return undefined;
  };

  private readonly changeTimeout: Fault = (node, name) => {
    const { episodes, world } = this;
    if (episodes.has("restart") || episodes.has("timeouts") || this.removed) return undefined;
    const stock = world.nodes.filter(({ flavour }) => flavour === "stock");
    if (stock.some((other) => episodes.has(other))) return undefined;
    this.timeoutMs = this.random.pick(TIMEOUTS_MS);
    this.longestTimeoutMs = Math.max(this.longestTimeoutMs, this.timeoutMs);
    const mark = (forMs: number): void => {
      for (const key of ["timeouts" as const, ...stock]) episodes.mark(key, forMs);
    };
    mark(Infinity);
    return this.reloadFrom(node, name, () => mark(this.aftermathMs));
  };

  /** The worst case for a lease: its last confirmation is slow, and nobody is left to withdraw it. */
  private readonly lateReplyThenKill: Fault = (node, name) => {
    if (node.flavour === "stock") return undefined;
    const { story } = this;
    const { timeoutMs } = node.config;
    const heldMs = this.random.between(0.2, 1) * timeoutMs;
    const repairs = [story.act(name, node, actions.cut("down"))];
    const later = (delayMs: number, action: () => void): void =>
      this.world.timeline.after(delayMs, () => repairs.length > 0 && action());
    later(0.2 * timeoutMs, () =>
      repairs.push(story.act("cut towards the arbitrator", node, actions.cut("up"))),
    );
    later(heldMs, repairs[0]!);
    later(heldMs + node.down.delayMs + 2, () =>
      repairs.push(story.act("kill qdevice", node, actions.killDaemon)),
    );
    return () => repairs.splice(0).forEach((repair) => repair());
  };

  private readonly ordinary: Table = [
    ["split", this.split],
    ["shut down", this.onCorosync(actions.shutDown)],
    ["shut down", this.onCorosync(actions.shutDown)],
    ["power off", this.onCorosync(actions.endCorosync(true))],
    ["stop qdevice", this.onDaemon(actions.stopDaemon)],
    ["restart qdevice", this.restartDaemon],
    ["restart qnetd", this.restartArbitrator],
    ["restart qnetd, then qdevice", this.restartBoth],
    ["stall qdevice", this.stall("daemon")],
    ["stall corosync", this.stall("corosync")],
    ["change the node list", this.changeList(false)],
    ["change some node lists for good", this.changeList(true)],
    ["remove from the node list", this.removeOrAdd],
    ["remove from the node list", this.removeOrAdd],
    ["change the timeout", this.changeTimeout],
  ];

  private readonly harsh: Table = [
    ["split", this.split],
    ["split", this.split],
    ["split", this.split],
    ["cut from the arbitrator", this.onNode(() => actions.cut("both"))],
    ["cut towards the arbitrator", this.onNode(() => actions.cut("up"))],
    ["cut towards the node", this.onNode(() => actions.cut("down"))],
    ["unplug", this.onNode(() => actions.unplug)],
    ["cut, and reset at the arbitrator", this.onNode(() => actions.cutAndReset)],
    ["reset", this.onNode(() => actions.reset(this.random.chance(0.5), this.random.chance(0.5)))],
    ["delay", this.onNode(() => actions.delay(this.drawDelayMs(), this.drawDelayMs()))],
    ["kill qdevice", this.onDaemon(actions.killDaemon)],
    ["late reply", this.lateReplyThenKill],
    ["freeze qdevice", this.freeze("daemon")],
    ["hang corosync", this.freeze("corosync")],
    ["kill corosync", this.onCorosync(actions.endCorosync(false))],
    ["power off", this.onCorosync(actions.endCorosync(true))],
    ["restart qnetd", this.restartArbitrator],
    ["stop qnetd", (node, name) => this.stopArbitrator(node, name, false)],
    ["power qnetd off", (node, name) => this.stopArbitrator(node, name, this.stockAsleep === 0)],
    ["freeze qnetd", (node, name) => this.story.act(name, node, actions.freezeArbitrator)],
    [
      "flip heuristics",
      (node, name) =>
        void this.story.act(name, node, actions.flipHeuristics(this.random.next() ** 3)),
    ],
  ];

  private drawDelayMs(): number {
    return this.timeoutMs * 0.6 * this.random.next() ** 2;
  }
}
