import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import type { Timeline } from "../time.js";
import { ELECTION_MS } from "./etcd.js";
import type { GroupFault } from "./faults.js";

/** An election in etcd, the TTL, and a beat for a standby to read each. */
export const TAKEOVER_MS = ELECTION_MS.max + TTL_MS + 600;
/** A request that was held up can win a term for a member that has given it up. */
const RECOVERY_MS = TAKEOVER_MS + TTL_MS;

interface Trouble {
  readonly scope: GroupFault["scope"];
  readonly sinceMs: number;
  repairedMs: number;
}

/** What a group may be excused for at one moment. It is read off the faults, never the members. */
export interface Excuses {
  /** A host was lost, and the takeover or the nodes' return may still go on. */
  readonly takeover: boolean;
  /** Etcd has been without a majority, slow, restored or wiped. */
  readonly etcd: boolean;
  /** A loss came before the group had got over another. */
  readonly secondLoss: boolean;
}

/** The faults of a group, and when each was under way. */
export class Troubles {
  private readonly troubles: Trouble[] = [];

  constructor(private readonly timeline: Timeline) {}

  /** Returns what is to be called at the repair. */
  begin({ scope, lastsMs }: Pick<GroupFault, "scope" | "lastsMs">): () => void {
    const { timeline } = this;
    const sinceMs = timeline.nowMs;
    const trouble = { scope, sinceMs, repairedMs: sinceMs + (lastsMs ?? Infinity) };
    this.troubles.push(trouble);
    return () => void (lastsMs ?? (trouble.repairedMs = timeline.nowMs));
  }

  /** `returnMs` is how long the nodes may take to connect again, once there is an owner. */
  excuses(returnMs: number): Excuses {
    const { nowMs } = this.timeline;
    const lingers = ({ repairedMs }: Trouble): boolean =>
      nowMs < repairedMs + RECOVERY_MS + returnMs;
    const losses = this.troubles.filter(({ scope }) => scope !== "etcd");
    const isSecond = (loss: Trouble, index: number): boolean =>
      loss.scope === "all" ||
      losses
        .slice(0, index)
        .some((first) => loss.sinceMs < first.repairedMs + TAKEOVER_MS && lingers(first));
    return {
      takeover: losses.some(({ sinceMs }) => nowMs < sinceMs + TAKEOVER_MS + returnMs),
      etcd: this.troubles.some((trouble) => trouble.scope === "etcd" && lingers(trouble)),
      secondLoss: losses.some((loss, index) => lingers(loss) && isSecond(loss, index)),
    };
  }
}
