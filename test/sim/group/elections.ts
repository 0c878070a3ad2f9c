/** Stories of a group alone. With no nodes they are quick, so they can be long and harsh. */
import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import type { Finding } from "../finding.js";
import { Random } from "../random.js";
import { formatNote, Timeline } from "../time.js";
import { GroupFaults, PROMISED_RESTORES, type Restores } from "./faults.js";
import { Group, type GroupOptions } from "./group.js";

/** All that the design allows. */
const DRIFT_MAX = 0.01;
/** A restore that is under way, requests that were held up, and a takeover after them. */
export const GROUP_SETTLE_MS_MAX = 30_000;
const STEADY_MS = 2 * TTL_MS;

/** A group that nothing has happened to yet. No member holds back a bid for what it hears. */
export class Elections {
  readonly timeline = new Timeline();
  readonly group: Group;
  readonly trace: string[] = [];

  constructor(
    readonly random: Random,
    memberCount: number,
    changes: Partial<GroupOptions> = {},
  ) {
    const drift = (): number => 1 + DRIFT_MAX * random.pick([-1, 0, 1]);
    const clockRates = Array.from({ length: memberCount }, drift);
    const options = { clockRates, seesRivals: false, keepsDeadline: true, ...changes };
    this.group = new Group(this.timeline, random.fork(), options, (who, text) =>
      this.trace.push(formatNote(this.timeline.nowMs, who, text)),
    );
    this.group.startAll();
  }

  /** Runs for `durationMs`, until `done`, or until a breach. Returns whether it was done. */
  run(durationMs: number, done?: () => boolean): boolean {
    const untilMs = this.timeline.nowMs + durationMs;
    while (!done?.()) if (this.group.breach || !this.timeline.step(untilMs)) return false;
    return true;
  }

  /** Whether one term comes to answer without a break. */
  settle(): boolean {
    const { group, timeline } = this;
    const untilMs = timeline.nowMs + GROUP_SETTLE_MS_MAX;
    while (this.run(untilMs - timeline.nowMs, () => group.owner !== undefined)) {
      const { owner } = group;
      if (!this.run(STEADY_MS, () => !owner?.mayAnswer)) return true;
      if (timeline.nowMs >= untilMs) break;
    }
    return false;
  }
}

export const ERASED_OWNER = {
  name: "erased owner",
  reason: "A term came back with a backup that is older than its successor's first start.",
};

export interface ElectionStory {
  readonly failure: Finding | undefined;
  /** See `ERASED_OWNER`. */
  readonly isConceded: boolean;
  readonly trace: readonly string[];
}

export function playElections(
  seed: number,
  changes: Partial<GroupOptions> = {},
  restores: Restores = PROMISED_RESTORES,
): ElectionStory {
  const random = new Random(seed);
  const elections = new Elections(random, random.pick([1, 2, 3, 3, 3, 3, 5]), changes);
  const { group, timeline, trace } = elections;
  const faults = new GroupFaults(group, random, restores);
  const repairs = new Set<() => void>();
  const etcdShare = random.pick([0.2, 0.5]);
  elections.run(random.between(0, 3 * TTL_MS));
  for (let left = random.between(4, 14); left > 0 && !group.breach; left--) {
    const { name, action, host } = faults.draw(etcdShare);
    group.note("FAULT", name);
    const undo = action(group, host);
    const repair = (): void => {
      if (!repairs.delete(repair)) return;
      group.note("REPAIR", name);
      undo();
    };
    repairs.add(repair);
    timeline.after(6 * TTL_MS * random.next() ** 1.5, repair);
    elections.run(2.5 * TTL_MS * random.next() ** 1.5);
  }
  if (!group.breach) for (const repair of repairs) repair();
  const settles = elections.settle();
  const isConceded = group.breach?.kind.includes("returns") === true && faults.hasErasedOwner;
  const stuck = settles ? undefined : { kind: "election: no owner lasts", detail: "after healing" };
  return { failure: isConceded ? undefined : (group.breach ?? stuck), isConceded, trace };
}
