import type { GroupOptions } from "../../protocol/messages.js";
import type { Tenure } from "../core/group/tenure.js";
import type { ArbitratorServer } from "../shell/server.js";

/** Lets the server answer nodes for as long as this member is the owner, and no longer. */
export class Office {
  /** The term whose holds the server has. */
  private tenure: Tenure | undefined;
  private isOpen = false;

  constructor(
    private readonly server: ArbitratorServer,
    private readonly describe: () => GroupOptions,
    /** The server has a new state machine. */
    private readonly onRestart: () => void,
  ) {
    server.answersUntilMs = -Infinity;
  }

  /** The term in which nodes are being answered at this very moment. */
  get term(): string | undefined {
    return performance.now() < this.server.answersUntilMs ? this.tenure?.record.term : undefined;
  }

  /** A new term is a restart, so its presumed holds count from when it first answers. */
  follow(tenure: Tenure | undefined): void {
    const hasBegun = tenure === this.tenure || performance.now() < (tenure?.untilMs ?? -Infinity);
    const next = hasBegun ? tenure : undefined;
    this.server.answersUntilMs = next?.untilMs ?? -Infinity;
    if (next === this.tenure) return;
    this.tenure = next;
    this.server.restart(BigInt(`0x${next?.record.term ?? 0}`), this.describe);
    this.onRestart();
  }

  /** Past the deadline, nodes are better off trying another member than waiting here. */
  hangUpIfLapsed(): void {
    const wasOpen = this.isOpen;
    this.isOpen = this.term !== undefined;
    if (wasOpen && !this.isOpen) this.server.hangUp();
  }
}
