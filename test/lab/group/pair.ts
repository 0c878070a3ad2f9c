import { renderCorosyncConf } from "../corosync-conf.js";
import type { Flavour } from "../daemon.js";
import { setHosts } from "../names.js";
import { addressOf, type Network, pathsBetween } from "../network.js";
import { LabNode } from "../node.js";
import { installStore } from "../stores.js";
import { doubleQuorumMs, Timeline } from "../timeline.js";
import { BALANCER_NUMBER, GROUP_NAME, MEMBER_NUMBERS } from "./addresses.js";
import { clusterStore } from "./stores.js";

/** Corosync's defaults, which a group's promises are made for. */
export const TIMEOUT_MS = 10_000;
const TOKEN_MS = 3000;

const [FIRST, SECOND, THIRD] = MEMBER_NUMBERS;

/** How nodes reach the group. With `apart`, the first node knows only the first member, and the second only the others. */
export type Way = "name" | "hosts" | "balancer" | "apart";

const HOST_KEYS: Record<Way, Record<string, string>> = {
  name: { host: GROUP_NAME },
  hosts: { host: addressOf(FIRST), host_b: addressOf(SECOND), host_c: addressOf(THIRD) },
  balancer: { host: addressOf(BALANCER_NUMBER) },
  // The vote then goes back to the first node whenever the owner hears both.
  apart: { host: GROUP_NAME, keep_active_partition_tie_breaker: "off" },
};

export interface PairOptions {
  readonly flavour: Flavour;
  readonly way: Way;
}

/** A cluster of two real corosync nodes, one of several on a network. The first wins a tie. */
export class Pair {
  private constructor(
    readonly name: string,
    readonly options: PairOptions,
    readonly first: LabNode,
    readonly second: LabNode,
    private readonly network: Network,
  ) {}

  /** Its hosts, and its node ids, are `firstNumber` and the next. */
  static async create(network: Network, firstNumber: number, options: PairOptions): Promise<Pair> {
    const { flavour, way } = options;
    const clusterName = `${flavour}-${way}`;
    const numbers = [firstNumber, firstNumber + 1] as const;
    const keys = Object.entries(HOST_KEYS[way]);
    const conf = renderCorosyncConf(numbers, {
      clusterName,
      timeoutMs: TIMEOUT_MS,
      tokenMs: TOKEN_MS,
      conf: Object.fromEntries(keys.map(([key, value]) => [`quorum.device.net.${key}`, value])),
    });
    const addNode = async (number: number, apart: readonly number[]): Promise<LabNode> => {
      const host = await network.addHost(`node${number}`, number);
      await installStore(host, await clusterStore(clusterName), "qdevice");
      await host.writeFile("/etc/corosync/corosync.conf", conf);
      const known = way === "apart" ? apart : MEMBER_NUMBERS;
      await setHosts(host, ...known.map((member) => `${addressOf(member)} ${GROUP_NAME}`));
      return new LabNode(number, number, host, new Timeline(number, (id) => id), { flavour });
    };
    const first = await addNode(numbers[0], [FIRST]);
    const second = await addNode(numbers[1], [SECOND, THIRD]);
    return new Pair(clusterName, options, first, second, network);
  }

  get nodes(): LabNode[] {
    return [this.first, this.second];
  }

  get isWhole(): boolean {
    return this.nodes.every(
      ({ timeline: { current } }) => current.phase === "complete" && current.members.length === 2,
    );
  }

  /** Whether corosync shows that node quorate on its own, and the other one not quorate. */
  isWonBy(winner: LabNode): boolean {
    const { phase, quorate, members } = winner.timeline.current;
    const loser = winner === this.first ? this.second : this.first;
    return (
      phase === "complete" && quorate && members.length === 1 && !loser.timeline.current.quorate
    );
  }

  async split(): Promise<void> {
    await this.network.drop(
      `split ${this.name}`,
      pathsBetween(this.first.number, this.second.number),
    );
  }

  /** Ends everything on the second node, with no packet to say so. */
  async loseSecond(): Promise<void> {
    await this.network.unplug(this.second.host);
    await this.second.host.killAll();
  }

  doubleQuorumMs(): number {
    return doubleQuorumMs([this.first.timeline, this.second.timeline], Date.now());
  }
}
