import type { RingId } from "../protocol/values.js";
import type { Corosync, CorosyncEvent } from "../qdevice/corosync/corosync.js";
import type { PollResult } from "../qdevice/core/inputs.js";

/** A handle that can be cut off as by SIGKILL: corosync hears nothing more, not even a goodbye. */
export class SeverableCorosync implements Corosync {
  private inner: Corosync | undefined;

  constructor(inner: Corosync) {
    this.inner = inner;
  }

  sever(): void {
    this.inner = undefined;
  }

  start(listener: (event: CorosyncEvent) => void): void {
    this.inner?.start((event) => {
      if (this.inner) listener(event);
    });
  }

  poll(castVote: boolean, ringId: RingId): Promise<PollResult> {
    return this.inner?.poll(castVote, ringId) ?? Promise.resolve("failed");
  }

  probe(): Promise<boolean> {
    return this.inner?.probe() ?? Promise.resolve(false);
  }

  stop(): Promise<boolean> {
    return this.inner?.stop() ?? Promise.resolve(false);
  }
}
