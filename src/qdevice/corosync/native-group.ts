import { setTimeout as sleep } from "node:timers/promises";
import { REPORT_BYTES_MAX } from "../core/paths/peer-report.js";
import type { GroupEvent } from "../core/paths/peers.js";
import type { Group } from "./corosync.js";
import type { Bindings } from "./native-attachment.js";
import { ServiceConnection } from "./native-connection.js";

const DAEMONS: GroupKind = { name: "castvote-peers", messageBytesMax: REPORT_BYTES_MAX };
const RETRY_MS = 1000;
const CPG_TYPE_AGREED = 2;
/** A member is its node id, its pid and a reason. */
const MEMBER_WORDS = 3;

export interface GroupKind {
  readonly name: string;
  readonly messageBytesMax: number;
}

/**
 * A process group, by default that of the node daemons. Its calls can block for a whole membership change, so it has a
 * handle of its own, nothing waits for it, and it never takes more than one thread of the pool.
 */
export class NativeGroup implements Group {
  private left = false;
  private outgoing: string | undefined;
  private wake: () => void = () => undefined;

  constructor(
    /** Undefined while the daemon is not attached. */
    private readonly bindings: () => Bindings | undefined,
    private readonly listener: (event: GroupEvent) => void,
    private readonly kind: GroupKind = DAEMONS,
  ) {
    void this.keepJoined();
  }

  send(text: string): void {
    this.outgoing = text;
    this.wake();
  }

  leave(): void {
    this.left = true;
    this.wake();
  }

  private async keepJoined(): Promise<void> {
    while (!this.left) {
      const bindings = this.bindings();
      // The attachment reports what is wrong with corosync, and status whom it cannot compare.
      if (bindings) await this.joinOnce(bindings).catch(() => undefined);
      this.listener({ kind: "members", nodeIds: [] });
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  private async joinOnce({ libraries, cpg }: Bindings): Promise<void> {
    const { koffi } = libraries;
    const { name, messageBytesMax } = this.kind;
    const connection = new ServiceConnection(libraries, cpg, 0);
    const onMessage = (...args: [unknown, unknown, number, number, unknown, number]): void => {
      const [, , nodeId, , data, length] = args;
      if (length < 1 || length > messageBytesMax) return;
      const bytes = koffi.decode(data, "uint8_t", Number(length)) as Uint8Array;
      this.listener({ kind: "message", nodeId, text: Buffer.from(bytes).toString() });
    };
    const onChange = (_handle: unknown, _group: unknown, list: unknown, count: number): void => {
      const length = MEMBER_WORDS * Number(count);
      const words = length > 0 ? (koffi.decode(list, "uint32_t", length) as Uint32Array) : [];
      const nodeIds = [...words].filter((_, index) => index % MEMBER_WORDS === 0);
      this.listener({ kind: "members", nodeIds });
    };
    let over = false;
    try {
      await connection.open({
        deliver: connection.callback(cpg.onMessage, onMessage),
        change: connection.callback(cpg.onChange, onChange),
      });
      await connection.demand(cpg.join, [{ length: name.length, value: name }]);
      // One message in each turn of the event loop, so that a flood keeps no poll waiting.
      connection.watch((broken) => {
        if (over || (!broken && connection.dispatchOne())) return;
        over = true;
        connection.unwatch();
        this.wake();
      });
      while (!over && !this.left) {
        const { outgoing } = this;
        this.outgoing = undefined;
        if (outgoing === undefined) {
          await new Promise<void>((resolve) => (this.wake = resolve));
        } else {
          const base = Buffer.from(outgoing);
          await connection.request(cpg.send, CPG_TYPE_AGREED, { base, length: base.length }, 1);
        }
      }
    } finally {
      over = true;
      await connection.close();
    }
  }
}
