import { Host } from "./host.js";

/** Every host has an address on both networks. */
export type NetworkNumber = 0 | 1;
export const NETWORKS: readonly NetworkNumber[] = [0, 1];

/** The last byte of the arbitrator's addresses. A node's is its number. */
export const ARBITRATOR_NUMBER = 254;

/** Ids that corosync derives from these addresses are above 2^31, like those of most real sites. */
export function addressOf(hostNumber: number, network: NetworkNumber = 0): string {
  return `192.168.${50 + network}.${hostNumber}`;
}

/** One direction between two addresses. */
export interface Path {
  from: string;
  to: string;
  /** Only what goes to this TCP port. */
  port?: number;
}

/** A switch in a namespace of its own, so that labs can all use the same addresses. */
export class Network {
  private readonly hosts: Host[] = [];
  private readonly faults = new Map<string, readonly Path[]>();
  private lastUpdate: Promise<unknown> = Promise.resolve();

  private constructor(private readonly bridge: Host) {}

  static async create(): Promise<Network> {
    const bridge = await Host.boot("switch");
    try {
      await bridge.run(["ip", "link", "add", "bridge0", "up", "type", "bridge"]);
    } catch (error) {
      await bridge.close();
      throw error;
    }
    return new Network(bridge);
  }

  /** Boots a host whose eth0 has `addressOf(hostNumber)` on both networks. */
  async addHost(name: string, hostNumber: number): Promise<Host> {
    const host = await Host.boot(name);
    this.hosts.push(host);
    const peerNamespace = `/run/lab/outer-proc/${host.pid}/ns/net`;
    await this.bridge.run(["ip", "-batch", "-"], {
      input: `link add name ${name} type veth peer name eth0 netns ${peerNamespace}
        link set dev ${name} master bridge0 up\n`,
    });
    const addresses = NETWORKS.map((n) => `address add ${addressOf(hostNumber, n)}/24 dev eth0\n`);
    await host.run(["ip", "-batch", "-"], { input: `${addresses.join("")}link set eth0 up\n` });
    if (this.faults.size > 0) await this.update();
    return host;
  }

  /** Silently loses every packet on `paths`. This replaces the fault of the same name. */
  async drop(faultName: string, paths: readonly Path[]): Promise<void> {
    this.faults.set(faultName, paths);
    await this.update();
  }

  async repair(faultName: string): Promise<void> {
    if (this.faults.delete(faultName)) await this.update();
  }

  /** Whether no packets are dropped from one host to another. */
  carries(fromNumber: number, toNumber: number): boolean {
    return ![...this.faults.values()]
      .flat()
      .some(({ from, to }) => from === addressOf(fromNumber) && to === addressOf(toNumber));
  }

  async unplug(host: Host): Promise<void> {
    await this.bridge.run(["ip", "link", "set", "dev", host.name, "nomaster"]);
  }

  async plug(host: Host): Promise<void> {
    await this.bridge.run(["ip", "link", "set", "dev", host.name, "master", "bridge0"]);
  }

  async close(): Promise<void> {
    await Promise.all([...this.hosts, this.bridge].map((host) => host.close()));
  }

  /** Packets are dropped on arrival, because a sender is told of a drop on the way out. */
  private async update(): Promise<void> {
    const rules = [...this.faults.values()]
      .flat()
      .map(
        ({ from, to, port }) =>
          `ip saddr ${from} ip daddr ${to} ${port ? `tcp dport ${port} ` : ""}drop`,
      );
    const input = `table ip lab
      delete table ip lab
      table ip lab {
        chain faults {
          type filter hook input priority 0
          ${rules.join("\n")}
        }
      }\n`;
    const load = (): Promise<unknown> =>
      Promise.all(this.hosts.map((host) => host.run(["nft", "-f", "-"], { input })));
    this.lastUpdate = this.lastUpdate.then(load, load);
    await this.lastUpdate;
  }
}

/** Both directions between two hosts, on the given networks. */
export function pathsBetween(a: number, b: number, networks = NETWORKS): Path[] {
  return networks.flatMap((network) => [
    { from: addressOf(a, network), to: addressOf(b, network) },
    { from: addressOf(b, network), to: addressOf(a, network) },
  ]);
}
