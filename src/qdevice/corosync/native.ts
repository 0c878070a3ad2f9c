import { setTimeout as sleep } from "node:timers/promises";
import type { Tally } from "../../observe/snapshot/snapshot.js";
import type { RingId } from "../../protocol/values.js";
import { errorMessage } from "../../pure/errors.js";
import type { Census, Corosync, CorosyncEvent, Group } from "./corosync.js";
import type { PollResult } from "../core/inputs.js";
import type { GroupEvent } from "../core/paths/peers.js";
import {
  Attachment,
  loadBindings,
  type Bindings,
  type NativeOptions,
} from "./native-attachment.js";
import { takeCensus } from "./native-census.js";
import { CAUSES } from "./native-errors.js";
import { NativeGroup } from "./native-group.js";

const RETRY_MS_MIN = 100;
const RETRY_MS_MAX = 2000;
/** An attempt to attach that takes longer is reported, and goes on. */
const ATTACH_PATIENCE_MS = 5000;

/**
 * The real corosync, through libvotequorum, libcmap and libcpg.
 *
 * `stop` stays pending while corosync hangs, since the vote is not withdrawn until it answers.
 * `process.exit` works even then, so give `stop` a deadline and exit.
 */
export class NativeCorosync implements Corosync {
  private readonly stopping = new AbortController();
  private listener: ((event: CorosyncEvent) => void) | undefined;
  private bindings: Bindings | undefined;
  private attachment: Attachment | undefined;
  private running: Promise<void> | undefined;
  private reportedCause: string | undefined;
  private slowAttachTimer: NodeJS.Timeout | undefined;
  private attached = false;
  private withdrawn = true;
  private retryMs = RETRY_MS_MIN;

  constructor(private readonly options: NativeOptions) {}

  start(listener: (event: CorosyncEvent) => void): void {
    this.listener = listener;
    this.running ??= this.keepAttached();
  }

  poll(castVote: boolean, ringId: RingId): Promise<PollResult> {
    return this.attachment?.poll(castVote, ringId) ?? Promise.resolve("failed");
  }

  probe(): Promise<boolean> {
    return this.attachment?.probe() ?? Promise.resolve(false);
  }

  tally(nodeIds: readonly number[]): Promise<Tally | undefined> {
    return this.attachment?.tally(nodeIds) ?? Promise.resolve(undefined);
  }

  async census(): Promise<Census | undefined> {
    if (this.bindings === undefined) return undefined;
    return takeCensus(this.bindings, this.options.tryAgainMax).catch(() => undefined);
  }

  joinGroup(listener: (event: GroupEvent) => void): Group {
    return new NativeGroup(() => (this.attached ? this.bindings : undefined), listener);
  }

  async stop(): Promise<boolean> {
    this.stopping.abort();
    this.attachment?.end();
    await this.running;
    return this.withdrawn;
  }

  private async keepAttached(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      try {
        this.bindings ??= await loadBindings();
      } catch (error) {
        this.reportDetached(errorMessage(error));
      }
      if (this.bindings && !signal.aborted) await this.attachOnce(this.bindings);
      // The wait rejects when `stop` cuts it short.
      await sleep(this.retryMs, undefined, { signal }).catch(() => undefined);
      this.retryMs = Math.min(Math.max(2 * this.retryMs, RETRY_MS_MIN), RETRY_MS_MAX);
    }
  }

  private async attachOnce(bindings: Bindings): Promise<void> {
    let attachedThisTime = false;
    const attachment = new Attachment(bindings, this.options, (event) => {
      attachedThisTime = true;
      this.emit(event);
    });
    this.attachment = attachment;
    this.slowAttachTimer = setTimeout(
      () => this.reportDetached(CAUSES.notAnswering),
      ATTACH_PATIENCE_MS,
    );
    const cause = await attachment.run();
    clearTimeout(this.slowAttachTimer);
    // A device that is taken out leaves in order, as in a stop, so the arbitrator raises no alarm.
    const isRemoved = attachedThisTime && cause === CAUSES.notConfigured;
    // A broken connection does not prove that corosync has exited. The next attempt tells.
    if (attachedThisTime && cause === CAUSES.notRunning) this.retryMs = 0;
    else if (cause !== undefined && !isRemoved) this.reportDetached(cause);
    this.withdrawn = await attachment.close();
    if (isRemoved) this.reportDetached(cause, this.withdrawn);
    this.attachment = undefined;
  }

  private reportDetached(cause: string, withdrawn = false): void {
    if (cause === this.reportedCause) return;
    this.reportedCause = cause;
    this.attached = false;
    this.emit({
      kind: "detached",
      cause,
      exited: cause === CAUSES.notRunning,
      ...(withdrawn && { withdrawn }),
    });
  }

  private emit(event: CorosyncEvent): void {
    if (event.kind === "attached") {
      if (this.attached) this.reportDetached(CAUSES.connectionBroke);
      this.attached = true;
      clearTimeout(this.slowAttachTimer);
      this.reportedCause = undefined;
      this.retryMs = RETRY_MS_MIN;
    }
    if (!this.stopping.signal.aborted) this.listener?.(event);
  }
}
