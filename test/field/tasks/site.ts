/** The manual's example hosts, and an administrator who pastes its blocks on them. */
import { expect, onTestFinished } from "vitest";
import { followCorosync } from "../../cluster/tools/booted.js";
import { CONF, NO_DEVICE } from "../../cluster/tools/joining.js";
import { eventually } from "../../deploy/support.js";
import { type ClusterSettings, Lab } from "../../lab/index.js";
import { Machine, UNITS } from "./machine.js";
import { type Block, blocksUnder, noteRun } from "./pages.js";

const SSH_SETUP = `
  mkdir /root/.ssh
  printf 'HostKey /root/.ssh/id_ed25519\\nUsePAM yes\\nSubsystem sftp internal-sftp\\n' >/root/sshd_config
  printf '[Service]\\nRuntimeDirectory=sshd\\nExecStart=/usr/sbin/sshd -D -f /root/sshd_config
[Install]\\nWantedBy=multi-user.target\\n' >${UNITS}/lab-sshd.service
  for n in 1 2 3; do printf "Host node$n\\n  HostName 192.168.50.$n\\n"; done >/root/.ssh/config`;

export interface SiteOptions extends ClusterSettings {
  nodeCount: number;
  /** Runs on each node before its first boot. */
  prepareNode?: string;
}

export class Site {
  private token = "";
  private readonly machines = new Map<string, Machine>();

  private constructor(readonly lab: Lab) {}

  /** The listed nodes run as a cluster, and have joined `arbiter` as the manual says. */
  static async joined({ nodeCount, prepareNode = "", ...settings }: SiteOptions) {
    const lab = await Lab.create({
      arbitrator: "castvote",
      nodes: Array<"castvote">(nodeCount).fill("castvote"),
      stores: false,
      clusterName: "pair",
      tokenMs: 3000,
      ...settings,
      conf: {
        ...NO_DEVICE,
        "totem.crypto_cipher": "aes256",
        "totem.crypto_hash": "sha256",
        ...settings.conf,
      },
    });
    onTestFinished(() => lab.close());
    const site = new Site(lab);
    const listed = settings.listed ?? lab.nodes.map(({ number }) => number);
    const keys = await lab.qnetd.host.run([
      "sh",
      "-ec",
      `cd /run; ssh-keygen -q -t ed25519 -N '' -f id_ed25519; corosync-keygen -k authkey >&2
      tar -c id_ed25519* authkey | base64 -w0`,
    ]);
    await Promise.all([
      site.addArbitrator("arbiter", lab.qnetd.host),
      ...lab.nodes.map(async (node) => {
        const isListed = listed.includes(node.number);
        await followCorosync(node);
        const prepare = `${SSH_SETUP}
          cd /root/.ssh; echo ${keys} | base64 -d | tar -x
          cp id_ed25519.pub authorized_keys; echo "* $(cat id_ed25519.pub)" >known_hosts
          ${isListed ? "mv authkey /etc/corosync" : `rm authkey ${CONF}`}
          ${prepareNode}`;
        const machine = await Machine.install(lab, node.host, "castvote-qdevice", prepare);
        site.machines.set(node.host.name, machine);
        await machine.powerOn();
        await machine.sh(`systemctl enable --now lab-sshd ${isListed ? "corosync" : ""}`);
      }),
    ]);
    await lab.waitForPartitions({ quorate: listed });
    await site.follow("Join a cluster");
    await site.expectOk(listed);
    return site;
  }

  /** A later host of the same name takes the earlier one's place. */
  async addArbitrator(name: string, host: Machine["host"], before = "") {
    const machine = await Machine.install(this.lab, host, "castvote-qnetd", before);
    this.machines.set(name, machine);
    await machine.powerOn();
    // The package did this, but the first boot takes all such links away.
    await machine.sh("systemctl enable --now corosync-qnetd");
    return machine;
  }

  machine = (name: string) => this.machines.get(name)!;

  node = (number: number) => this.machine(`node${number}`);

  /**
   * Pastes a block, in which every command must succeed. The only changes are those that the page
   * asks for: the token, and whatever `adapt` makes. Each question is answered with yes.
   */
  async paste(block: Block, { on = block.host!, adapt = (text: string) => text } = {}) {
    const script = adapt(block.text).replace("TOKEN", this.token);
    const output = await this.machine(on).sh(`yes | {\n${script}}`);
    this.token = /^ +castvote join (\S+)$/m.exec(output)?.[1] ?? this.token;
    noteRun(block);
    if (process.env.TASKS_TRANSCRIPT) console.log(`${on}# ${script}${output}`);
    return output;
  }

  /** Pastes all of a section's blocks, each on the host that the page names. */
  async follow(heading: string, adapt?: (text: string) => string) {
    let output = "";
    for (const block of blocksUnder(heading)) output += await this.paste(block, { adapt });
    return output;
  }

  /** By the page's check, and then by corosync itself. */
  async expectOk(numbers: readonly number[] = [1, 2], heading = "Check between steps") {
    await this.lab.waitForPartitions({ quorate: numbers });
    const status = (on: string) => this.paste(blocksUnder(heading)[0]!, { on }).catch(String);
    for (const number of numbers) {
      await eventually(async () => {
        const text = await status(`node${number}`);
        return /^Node .*: UNKNOWN$[^]*wait_for_all/m.test(text) ? status("arbiter") : text;
      }).toMatch(/^(Node|Cluster) .*: OK$/m);
      expect(await this.quorum(number)).toMatch(/Flags: +Quorate[^]*\sA,V,NMW .*\(local\)/);
    }
  }

  quorum = (number: number) => this.node(number).show("corosync-quorumtool -s");

  /** Gives a check that these nodes have been quorate from now until it is called. */
  watchQuorum(...numbers: number[]) {
    const sinceMs = Date.now();
    return () => {
      const lost = numbers.filter((n) => !this.lab.node(n).timeline.stayedQuorateSince(sinceMs));
      expect(lost, this.lab.report(0)).toEqual([]);
    };
  }
}
