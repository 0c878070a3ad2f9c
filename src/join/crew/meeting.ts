/** Where the runs on all nodes meet when none can reach the others: a process group of corosync. */
import { setTimeout as sleep } from "node:timers/promises";
import { loadBindings } from "../../qdevice/corosync/native-attachment.js";
import { NativeGroup } from "../../qdevice/corosync/native-group.js";
import { capitalized } from "../../pure/words.js";
import { randomId } from "../../runtime/random-id.js";
import { type Result, RollCall } from "../core/roll-call.js";
import { labelsOf, type Peer } from "../core/survey.js";

/** The largest corosync.conf fits, escaped as JSON. The name changes with the steps. */
const GROUP = { name: "castvote-join-1", messageBytesMax: 4 * 1024 * 1024 };
const REPEAT_MS = 500;
/** A run that has waited for this many looks has heard all that were there before it. */
const SETTLING_LOOKS = 4;
const HEARING_MS_MAX = 5000;
const LOOK_MS = 20;
/** Longer than any one step may take. */
const STEP_MS_MAX = 300_000;

/** What the run has learnt may no longer hold, so it starts over. */
export class StartOver extends Error {}

export class Meeting {
  private readonly roll: RollCall;
  private sent = "";
  private quietLooks = 0;
  private repeater: NodeJS.Timeout | undefined;
  private group: NativeGroup | undefined;

  constructor(
    readonly peers: readonly Peer[],
    ownId: number,
    purpose: string,
  ) {
    this.roll = new RollCall(
      peers.map(({ id }) => id),
      ownId,
      purpose,
    );
  }

  get hasCaller(): boolean {
    return this.roll.hasCaller;
  }

  async open(): Promise<void> {
    const bindings = await loadBindings();
    const { roll } = this;
    this.group = new NativeGroup(
      () => bindings,
      (event) => {
        if (event.kind === "members") roll.onMembers(event.nodeIds);
        else roll.onMessage(event.nodeId, event.text);
        if (event.kind === "members" || roll.message !== this.sent) this.speak();
      },
      GROUP,
    );
    this.repeater = setInterval(() => this.speak(), REPEAT_MS);
    // A run with nothing left to do itself must first hear whether another needs it.
    const deadlineMs = performance.now() + HEARING_MS_MAX;
    while (!roll.hasHeardAll && performance.now() < deadlineMs) await sleep(LOOK_MS);
  }

  close(): void {
    clearInterval(this.repeater);
    this.group?.leave();
  }

  begin(role: Parameters<RollCall["begin"]>[1]): void {
    this.roll.begin(randomId(), role);
    this.speak();
  }

  /** Undefined once all have met. Until then, those that have not come. */
  latecomers(): Peer[] | undefined {
    const { dissenters } = this.roll;
    // The run that came first waits on, so that a slip on one node costs no other its turn.
    if (dissenters.length === 0 && this.roll.latecomers.length > 0) this.quietLooks++;
    if (dissenters.length > 0 && this.quietLooks < SETTLING_LOOKS) {
      throw new Error(
        `${capitalized(labelsOf(this.named(dissenters)))} runs another command: for another arbitrator, ` +
          "with other flags, or to leave. End it, and run the same command on every node.",
      );
    }
    return this.roll.tryToMeet() ? undefined : this.named([...this.roll.latecomers, ...dissenters]);
  }

  /** Ends a step here, and waits for its end on every node. */
  async exchange(result: Result): Promise<Map<number, Result>> {
    this.roll.report(result);
    this.speak();
    for (const deadlineMs = performance.now() + STEP_MS_MAX; ; await sleep(LOOK_MS)) {
      const state = this.roll.collect();
      if ("results" in state) return state.results;
      if ("lost" in state) {
        if ("error" in result) throw new Error(result.error);
        throw new StartOver(
          `The run on ${labelsOf(this.named([state.lost]))} has ended or started over.`,
        );
      }
      if (performance.now() < deadlineMs) continue;
      throw new Error(
        `The run on ${labelsOf(this.named(state.awaited))} is stuck. End it, and run the command again on every node.`,
      );
    }
  }

  private named(nodeIds: readonly number[]): Peer[] {
    return this.peers.filter(({ id }) => nodeIds.includes(id));
  }

  private speak(): void {
    this.sent = this.roll.message;
    this.group?.send(this.sent);
  }
}
