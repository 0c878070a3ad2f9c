import { cpSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { GroupSnapshot } from "../../observe/snapshot/group.js";
import { issueNodeStore } from "../../pki/node-store.js";
import { initServerStore } from "../../pki/server-store.js";
import { secondsInWords } from "../../pure/words.js";
import { MemoryRing, type MemoryNode } from "../../qdevice/corosync/memory-node.js";
import { CLUSTER_NAME, GROUP_QUORUM, groupCmapOf } from "../configuration.js";
import { DemoNode } from "../node.js";
import { silentLog, type StageOptions } from "../stage.js";
import { TetheredChild } from "./child.js";
import { DemoMember, STORE_DIR } from "./member.js";
import { choosePorts, type MemberPorts } from "./ports.js";

const MEMBER_COUNT = 3;
/** Several times what a start or a takeover needs, for a busy machine. */
const WAIT_MS_MAX = 45_000;
const CHECK_INTERVAL_MS = 100;
/** By then corosync has dropped any vote that the dead owner gave. */
const OLD_VOTE_MS_MAX = 1.2 * GROUP_QUORUM.timeoutMs;

/** Three members and two nodes. Once node 1 has quorum, the demo fails if it ever loses it. */
export class GroupStage {
  /** From the owner's death until its successor was in office. */
  takeoverMs = NaN;
  private readonly members: readonly DemoMember[];
  private readonly node1: DemoNode;
  private readonly node2: DemoNode;
  private readonly sweeper: TetheredChild;
  private dead: DemoMember | undefined;
  private hadQuorum = false;

  private constructor(
    private readonly allPorts: readonly MemberPorts[],
    private readonly options: StageOptions,
  ) {
    const { scratchDir } = options;
    this.members = allPorts.map((ports, index) => {
      const folder = join(scratchDir, `member${index + 1}`);
      cpSync(join(scratchDir, "arbitrator"), join(folder, STORE_DIR), { recursive: true });
      return new DemoMember(`member ${index + 1}`, { ...options, folder, ports, allPorts });
    });
    this.node1 = this.makeNode(1);
    this.node2 = this.makeNode(2);
    this.sweeper = TetheredChild.sweeper(scratchDir);
  }

  static async open(options: StageOptions): Promise<GroupStage> {
    const { scratchDir } = options;
    const storeDir = join(scratchDir, "arbitrator");
    await initServerStore(storeDir, { format: "pem", groupWritable: false });
    await issueNodeStore(storeDir, join(scratchDir, "nodes"), CLUSTER_NAME, { format: "pem" });
    return new GroupStage(await choosePorts(MEMBER_COUNT), options);
  }

  get corosyncs(): MemoryNode[] {
    return [this.node1.corosync, this.node2.corosync];
  }

  async start(): Promise<void> {
    for (const member of this.members) {
      member.start();
      this.say(member, `Listens on ${member.address}. Its page is at ${member.pageUrl}`);
    }
    await this.awaitWholeGroup();
    MemoryRing.form(this.corosyncs);
    await Promise.all([this.node1.startDaemon(), this.node2.startDaemon()]);
  }

  async loseNode2(): Promise<void> {
    await this.node2.killDaemon();
    for (const corosync of this.corosyncs) MemoryRing.form([corosync]);
    // Its corosync would otherwise wait for the daemon, and go on calling itself quorate.
    this.node2.corosync.unregister();
  }

  /** Returns once the last vote from the dead owner would have run out. */
  async killOwner(): Promise<void> {
    [this.dead] = await this.awaitOwner();
    const killedMs = Date.now();
    await this.dead.kill();
    this.say(this.dead, "Killed, with its etcd.");
    const [successor, { ownerSince }] = await this.awaitOwner();
    this.takeoverMs = Date.parse(ownerSince) - killedMs;
    this.say(successor, `Takes over, ${secondsInWords(this.takeoverMs)} after the owner's death.`);
    await this.pause(killedMs + OLD_VOTE_MS_MAX - Date.now());
    this.options.story.say(
      "corosync 1",
      `Still QUORATE after ${secondsInWords(OLD_VOTE_MS_MAX)}, when the dead owner's vote has run out.`,
    );
  }

  async reviveMember(): Promise<void> {
    this.dead?.start();
    await this.awaitWholeGroup();
  }

  async close(): Promise<void> {
    await Promise.all([this.node1.killDaemon(), this.node2.killDaemon()]);
    await Promise.all([...this.members, this.sweeper].map((part) => part.kill()));
  }

  private async awaitWholeGroup(): Promise<void> {
    await this.awaitMember("the group was not whole", (_, groups) =>
      groups.every((group) => group?.ready && group.survivesLoss),
    );
    const [owner] = await this.awaitOwner();
    this.say(owner, "Is the owner, with two standbys. The group would survive losing any one.");
  }

  private awaitOwner(): Promise<[DemoMember, GroupSnapshot]> {
    return this.awaitMember(
      "the group had no owner",
      ({ owner, self, ready }) => owner === self && ready,
    );
  }

  /** The first member whose view of the group passes the test. */
  private async awaitMember(
    failure: string,
    passes: (own: GroupSnapshot, all: readonly (GroupSnapshot | undefined)[]) => boolean,
  ): Promise<[DemoMember, GroupSnapshot]> {
    const deadlineMs = performance.now() + WAIT_MS_MAX;
    for (;;) {
      const groups = await Promise.all(this.members.map((member) => member.group()));
      for (const [index, member] of this.members.entries()) {
        const group = groups[index];
        if (group && passes(group, groups)) return [member, group];
      }
      if (performance.now() > deadlineMs) {
        const cause = groups.find((group) => group?.etcd.fault)?.etcd.fault ?? "";
        throw new Error(`After ${secondsInWords(WAIT_MS_MAX)}, ${failure}. ${cause}`.trimEnd());
      }
      await this.pause(CHECK_INTERVAL_MS);
    }
  }

  private pause(durationMs: number): Promise<void> {
    return sleep(Math.max(durationMs, 0), undefined, { signal: this.options.ended });
  }

  private say({ name }: DemoMember, text: string): void {
    this.options.story.say(name, text);
  }

  private makeNode(nodeId: number): DemoNode {
    const { scratchDir, story, fail } = this.options;
    const healthFile = join(scratchDir, `node${nodeId}-is-healthy`);
    const memberPorts = this.allPorts.map(({ votes }) => votes);
    const node: DemoNode = new DemoNode({
      nodeId,
      storeDir: join(scratchDir, "nodes"),
      healthFile,
      quorum: GROUP_QUORUM,
      openRoute: () => ({ cmap: groupCmapOf(memberPorts, healthFile) }),
      context: { log: silentLog(), fail },
      onEvent: (event) => {
        if (event.type === "link" && event.connected) story.say(`qdevice ${nodeId}`, event.message);
        else story.daemon(nodeId, event);
      },
      onCorosyncChange: () => {
        story.corosync(node.corosync);
        const { quorate } = this.node1.corosync;
        if (this.hadQuorum && !quorate) fail("Node 1 lost quorum.");
        this.hadQuorum ||= quorate;
      },
    });
    return node;
  }
}
