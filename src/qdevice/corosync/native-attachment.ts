import type { Tally } from "../../observe/snapshot/snapshot.js";
import { sameRing, type RingId } from "../../protocol/values.js";
import { errorMessage } from "../../pure/errors.js";
import type { CorosyncEvent } from "./corosync.js";
import type { PollResult } from "../core/inputs.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { CmapClient, declareCmap, type CmapApi } from "./native-cmap.js";
import { declareCpg, drainRingQueue, type CpgApi } from "./native-cpg.js";
import { CAUSES, CS, explain } from "./native-errors.js";
import { loadLibraries, type Libraries } from "./native-library.js";
import {
  declareVotequorum,
  DEVICE_MEANINGS,
  VotequorumClient,
  type VotequorumApi,
} from "./native-votequorum.js";

/** Calls that may wait for a hung corosync. Any more fail at once. */
const WAITING_CALLS_MAX = 1000;

export interface NativeOptions {
  readonly deviceName: string;
  /** Off unless forced on, as with stock's `net` model. */
  readonly masterWins: boolean | undefined;
  /** How often a call is repeated when corosync answers "try again". */
  readonly tryAgainMax: number;
}

export interface Bindings {
  readonly libraries: Libraries;
  readonly cmap: CmapApi;
  readonly cpg: CpgApi;
  readonly votequorum: VotequorumApi;
}

/** koffi never frees a declaration, so keep the result. */
export async function loadBindings(): Promise<Bindings> {
  const libraries = await loadLibraries();
  return {
    libraries,
    cmap: declareCmap(libraries),
    cpg: declareCpg(libraries),
    votequorum: declareVotequorum(libraries),
  };
}

/** One registration with one run of corosync. */
export class Attachment {
  private readonly cmap: CmapClient;
  private readonly votequorum: VotequorumClient;
  private state: "opening" | "attached" | "ended" = "opening";
  private onEnd: ((cause: string | undefined) => void) | undefined;
  private lastCall: Promise<unknown> = Promise.resolve();
  private waitingCalls = 0;
  private withdrawals = 0;
  private polledRingId: RingId | undefined;

  constructor(
    private readonly bindings: Bindings,
    private readonly options: NativeOptions,
    private readonly emit: (event: CorosyncEvent) => void,
  ) {
    const { libraries, cmap, votequorum } = bindings;
    const { deviceName, tryAgainMax } = options;
    this.cmap = new CmapClient(libraries, cmap, tryAgainMax);
    this.votequorum = new VotequorumClient(libraries, votequorum, deviceName, tryAgainMax);
  }

  /** Attaches, and resolves when that is over: with the cause, unless `end` was given none. */
  async run(): Promise<string | undefined> {
    const ended = new Promise<string | undefined>((resolve) => (this.onEnd = resolve));
    const attached = await this.open().catch((error: unknown) => this.end(errorMessage(error)));
    if (attached && this.state === "opening") {
      this.state = "attached";
      this.emit(attached);
      this.deliver();
    }
    return ended;
  }

  end(cause?: string): void {
    this.state = "ended";
    this.cmap.connection.unwatch();
    this.votequorum.connection.unwatch();
    this.onEnd?.(cause);
  }

  /** Unregisters and frees everything. Call it once `run` has resolved. See `Corosync.stop`. */
  async close(): Promise<boolean> {
    await this.lastCall;
    const withdrawn = await this.votequorum.close();
    await this.cmap.connection.close();
    return withdrawn;
  }

  poll(castVote: boolean, ringId: RingId): Promise<PollResult> {
    if (!castVote) this.withdrawals++;
    const { withdrawals } = this;
    return this.inTurn<PollResult>("failed", async () => {
      // A vote that was withdrawn while it waited must not count even for a moment.
      if (castVote && withdrawals !== this.withdrawals) return "failed";
      const result = await this.votequorum.poll(castVote, ringId);
      // The daemon judges the poll by the timeout that corosync applied to it.
      this.deliver();
      if (result === CS.ERR_MESSAGE_ERROR) return "staleRing";
      if (!this.succeeded("votequorum_qdevice_poll", result)) return "failed";
      // The first poll in a ring ends corosync's wait.
      if (!sameRing(ringId, this.polledRingId))
        void this.inTurn(0, () => this.votequorum.wakeRing());
      this.polledRingId = ringId;
      return "accepted";
    });
  }

  async probe(): Promise<boolean> {
    for (;;) {
      // Counted from before the call, since the watcher may read them while it is under way.
      const { notificationCount } = this.cmap;
      const answered = await this.inTurn(false, async () =>
        this.succeeded("votequorum_getinfo", await this.votequorum.roundTrip()),
      );
      this.deliver();
      if (!answered || this.state !== "attached") return false;
      // Corosync holds back the end of a reload that overflows the socket until we have read.
      const midReload =
        this.cmap.mirror.reloading && this.cmap.notificationCount > notificationCount;
      if (!midReload) return true;
    }
  }

  /** Each node takes a turn of its own, so that a poll waits for one call at most. */
  async tally(nodeIds: readonly number[]): Promise<Tally | undefined> {
    let tally: Tally | undefined;
    for (const nodeId of nodeIds) {
      const one = await this.inTurn(undefined, () => this.votequorum.tallyOf(nodeId));
      if (one === undefined) return undefined;
      tally = { ...one, members: [...(tally?.members ?? []), ...one.members] };
    }
    this.deliver();
    return tally;
  }

  /** Cmap comes first: once the device is registered, a membership change would block it. */
  private async open(): Promise<CorosyncEvent | undefined> {
    await this.cmap.open();
    this.currentCmap();
    if (this.hasEnded()) return undefined;
    // A membership change lets a registration overtake the last daemon's queued unregistration,
    // which then wipes the device's name for good. A device that is still registered has none
    // queued, and must not wait: the change would be waiting for its poll.
    const { libraries, cpg } = this.bindings;
    const registered = await this.votequorum.open();
    if (!registered) await drainRingQueue(libraries, cpg, this.options.tryAgainMax);
    if (this.hasEnded()) return undefined;
    const node = await this.votequorum.register(this.options.masterWins ?? false);
    const cmap = this.currentCmap();
    if (this.hasEnded()) return undefined;
    for (const { connection } of [this.cmap, this.votequorum]) {
      connection.watch((broken) => (broken ? this.end(CAUSES.notRunning) : this.deliver()));
    }
    return { kind: "attached", ...node, cmap };
  }

  /** Throws unless it provides for a quorum device. */
  private currentCmap(): CmapSnapshot {
    if (!this.cmap.connection.dispatch()) throw new Error(CAUSES.notRunning);
    const cmap = this.cmap.mirror.takeBaseline();
    if (cmap.get("quorum.provider") !== "corosync_votequorum") throw new Error(CAUSES.noVotequorum);
    if (!hasDevice(cmap)) throw new Error(CAUSES.notConfigured);
    return cmap;
  }

  private deliver(): void {
    if (this.state !== "attached") return;
    const alive = this.votequorum.connection.dispatch() && this.cmap.connection.dispatch();
    if (!alive) return this.end(CAUSES.notRunning);
    // Settings go first, so that a new ring is handled with the timeouts that corosync uses.
    const changes = this.cmap.mirror.takeChanges().map((cmap) => ({ kind: "cmap" as const, cmap }));
    for (const event of [...changes, ...this.votequorum.events.splice(0)]) {
      if (this.hasEnded()) return;
      if (event.kind === "cmap" && !hasDevice(event.cmap)) this.end(CAUSES.notConfigured);
      else this.emit(event);
    }
  }

  /** Answers on one handle cannot be told apart, so its calls run one at a time. */
  private inTurn<T>(failure: T, call: () => Promise<T>): Promise<T> {
    if (this.state !== "attached" || this.waitingCalls >= WAITING_CALLS_MAX) {
      return Promise.resolve(failure);
    }
    this.waitingCalls++;
    const result = this.lastCall
      .then(call)
      .catch((error: unknown) => {
        this.end(errorMessage(error));
        return failure;
      })
      .finally(() => this.waitingCalls--);
    this.lastCall = result;
    return result;
  }

  /** Any failure but overload means that the registration is of no more use. */
  private succeeded(callName: string, result: number): boolean {
    if (result === CS.OK) return true;
    if (result !== CS.ERR_TRY_AGAIN) this.end(explain(callName, result, DEVICE_MEANINGS));
    return false;
  }

  private hasEnded(): boolean {
    return this.state === "ended";
  }
}

function hasDevice(cmap: CmapSnapshot): boolean {
  return Boolean(cmap.get("quorum.device.model"));
}
