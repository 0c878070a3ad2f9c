import type { QnetdEvent } from "../core/events.js";

/** Who has been the owner, as this member has seen it, and the log's line for each change. */
export class Ownership {
  private changedAt = new Date().toISOString();
  takeovers = 0;
  private term: string | undefined;
  private lastTerm: string | undefined;
  private owned = false;

  constructor(private readonly self: string) {}

  /** When `term` began, or the time without an owner. A deadline can pass before anyone has looked. */
  since(term: string | undefined): string {
    return term === this.term ? this.changedAt : new Date().toISOString();
  }

  /** Gives the event, if this is news. */
  see(owner: { address: string; term: string } | undefined): QnetdEvent | undefined {
    if (owner?.term === this.term) return undefined;
    const { owned, lastTerm } = this;
    const owns = owner?.address === this.self;
    this.changedAt = new Date().toISOString();
    this.term = owner?.term;
    this.owned = owns;
    if (owner === undefined) {
      const message = owned
        ? "This member has stopped deciding votes, and has closed its nodes' connections."
        : "The owner has stopped answering. Nodes that connect here wait for the next one.";
      return { type: "owner", level: "warn", message, owner: null, owns };
    }
    this.lastTerm = owner.term;
    if (lastTerm !== undefined && lastTerm !== owner.term) this.takeovers++;
    const term = `${lastTerm === owner.term ? "again, in the same" : "in"} term ${owner.term}`;
    const message = owns
      ? `This member is the owner ${term}, and decides the votes.`
      : `${owner.address} is the owner ${term}. This member ${owned ? "has stopped deciding votes, and " : ""}passes nodes on to it.`;
    return { type: "owner", level: "notice", message, owner: owner.address, owns };
  }
}
