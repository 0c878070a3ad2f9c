import { KEYS, parseNote, type Note } from "./keys.js";
import type { Outcome } from "./transaction.js";

export interface Listed {
  readonly address: string;
  readonly note: Note;
  /** When its note was last seen to change. */
  readonly heardMs: number;
}

/** The other members, by what they write to etcd. */
export class Roster {
  private byAddress = new Map<string, Listed>();

  constructor(
    private readonly self: string,
    /** A member that writes nothing for so long counts as gone. */
    private readonly silenceMsMax: number,
  ) {}

  get listed(): Listed[] {
    return [...this.byAddress.values()];
  }

  get(address: string): Listed | undefined {
    return this.byAddress.get(address);
  }

  live(nowMs: number): Listed[] {
    return this.listed.filter(
      ({ note, heardMs }) => !note.stopped && nowMs - heardMs < this.silenceMsMax,
    );
  }

  /** After a break in the readings, a note that differs may have been written long ago. */
  read({ entries }: Outcome, isUnbroken: boolean, nowMs: number): void {
    const before = this.byAddress;
    this.byAddress = new Map();
    for (const [key, text] of entries) {
      const address = key.slice(KEYS.members.length);
      const note = key.startsWith(KEYS.members) ? parseNote(text) : undefined;
      if (note === undefined || address === this.self) continue;
      const known = before.get(address);
      const isSame = known?.note.run === note.run && known.note.beat === note.beat;
      const heardMs = isUnbroken && !isSame ? nowMs : (known?.heardMs ?? -Infinity);
      this.byAddress.set(address, { address, note, heardMs });
    }
  }

  /** Whether most members cannot reach this one's port, while they can reach another's. */
  isOutOfReach(ownMisses: readonly string[], nowMs: number): boolean {
    const others = this.live(nowMs);
    const misses = [ownMisses, ...others.map(({ note }) => note.misses)];
    const isReached = (address: string): boolean =>
      2 * misses.filter((missed) => !missed.includes(address)).length > misses.length;
    return !isReached(this.self) && others.some(({ address }) => isReached(address));
  }
}
