import { join } from "node:path";
import type { Log } from "../observe/log/log.js";
import { issueNodeStore } from "../pki/node-store.js";
import { initServerStore } from "../pki/server-store.js";
import { MemoryRing, type MemoryNode } from "../qdevice/corosync/memory-node.js";
import { startQnetd, type Qnetd } from "../qnetd/daemon.js";
import { QNETD_DEFAULTS, type QnetdSettings } from "../qnetd/settings.js";
import { CLUSTER_NAME, cmapOf, QUORUM } from "./configuration.js";
import { DemoNode } from "./node.js";
import { isSplitBrain } from "./outcome.js";
import { LOOPBACK, Relay } from "./relay.js";
import type { Story } from "./story.js";

export interface StageOptions {
  readonly scratchDir: string;
  readonly handover: QnetdSettings["handover"];
  readonly story: Story;
  /** Ends the demo as a failure. */
  readonly fail: (reason: string) => void;
  /** The demo has failed, or was interrupted. */
  readonly ended: AbortSignal;
}

/** The story is told from the daemons' events, which their logs would only repeat. */
export function silentLog(): Log {
  const skip = (): void => undefined;
  return { debug: skip, info: skip, notice: skip, warn: skip, error: skip };
}

/** The arbitrator and two nodes, watched at every change for two quorate halves. */
export class Stage {
  readonly node1: DemoNode;
  readonly node2: DemoNode;

  private constructor(
    private readonly arbitrator: Qnetd,
    private readonly nodeStoreDir: string,
    private readonly options: StageOptions,
  ) {
    arbitrator.events.subscribe((event) => options.story.arbitrator(event));
    this.node1 = this.makeNode(1);
    this.node2 = this.makeNode(2);
  }

  static async open(options: StageOptions): Promise<Stage> {
    const { scratchDir, handover } = options;
    const [nssDbDir, nodeStoreDir] = [join(scratchDir, "arbitrator"), join(scratchDir, "nodes")];
    await initServerStore(nssDbDir, { format: "pem" });
    await issueNodeStore(nssDbDir, nodeStoreDir, CLUSTER_NAME, { format: "pem" });
    const arbitrator = await startQnetd(
      { ...QNETD_DEFAULTS, listenAddress: LOOPBACK, port: 0, tls: "required", nssDbDir, handover },
      { log: silentLog() },
    );
    return new Stage(arbitrator, nodeStoreDir, options);
  }

  get corosyncs(): MemoryNode[] {
    return [this.node1.corosync, this.node2.corosync];
  }

  join(): void {
    MemoryRing.form(this.corosyncs);
  }

  split(): void {
    for (const corosync of this.corosyncs) MemoryRing.form([corosync]);
  }

  async close(): Promise<void> {
    await Promise.all([this.node1.killDaemon(), this.node2.killDaemon()]);
    await this.arbitrator.stop();
  }

  private makeNode(nodeId: number): DemoNode {
    const { scratchDir, story, fail } = this.options;
    const healthFile = join(scratchDir, `node${nodeId}-is-healthy`);
    const node: DemoNode = new DemoNode({
      nodeId,
      storeDir: this.nodeStoreDir,
      healthFile,
      quorum: QUORUM,
      openRoute: async () => {
        const relay = await Relay.open(this.arbitrator.port);
        return { cmap: cmapOf(relay.port, healthFile), close: () => relay.close() };
      },
      context: { log: silentLog(), fail },
      onEvent: (event) => story.daemon(nodeId, event),
      onCorosyncChange: () => {
        story.corosync(node.corosync);
        if (isSplitBrain(this.corosyncs)) fail("Both halves were quorate at once.");
      },
    });
    return node;
  }
}
