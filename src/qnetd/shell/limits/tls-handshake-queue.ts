/** Starts one handshake. Returns false if its connection has gone meanwhile. */
export type TlsHandshake = () => boolean;

/** However many urgent handshakes or new connections there are, an ordinary one gets a turn this often. */
const ORDINARY_GAP_MS_MAX = 20;

/** A handshake holds 50 kB until the node has answered, and malloc never gives a peak of those back. */
export const UNDER_WAY_MAX = 2048;
/** One that takes longer stops counting, so that silent peers cannot hold up the rest. */
export const UNDER_WAY_MS_MAX = 4000;

/** First come, first served within an address, and the addresses in rotation. */
class FairQueue {
  private readonly byHost = new Map<string, TlsHandshake[]>();

  get isEmpty(): boolean {
    return this.byHost.size === 0;
  }

  add(host: string, handshake: TlsHandshake): void {
    const queue = this.byHost.get(host);
    if (queue) queue.push(handshake);
    else this.byHost.set(host, [handshake]);
  }

  startNext(): void {
    for (const [host, queue] of this.byHost) {
      const handshake = queue.shift();
      this.byHost.delete(host);
      if (queue.length > 0) this.byHost.set(host, queue);
      if (handshake?.()) return;
    }
  }
}

/**
 * A handshake costs as much as dozens of echoes, so only one starts in each turn of the event
 * loop, and connected nodes are served in between. Nodes whose quorum hangs on the vote go first.
 */
export class TlsHandshakeQueue {
  private readonly urgent = new FairQueue();
  private readonly ordinary = new FairQueue();
  /** When each began, oldest first. */
  private readonly underWay = new Map<unknown, number>();
  private isWaitingForRoom = false;
  private lastOrdinaryMs = -Infinity;
  private accepting = false;
  private scheduled = false;

  add(host: string, urgent: boolean, handshake: TlsHandshake): void {
    (urgent ? this.urgent : this.ordinary).add(host, handshake);
    this.schedule();
  }

  /** Node accepts one connection per turn, and urgent ones may be waiting behind this one. */
  accepted(): void {
    this.accepting = this.scheduled;
  }

  /** While too many are under way, only urgent and overdue ones start. */
  began(handshake: unknown): void {
    this.underWay.set(handshake, performance.now());
  }

  ended(handshake: unknown): void {
    if (this.underWay.delete(handshake) && !this.ordinary.isEmpty) this.schedule();
  }

  private hasRoom(nowMs: number): boolean {
    for (const [handshake, beganMs] of this.underWay) {
      if (nowMs - beganMs < UNDER_WAY_MS_MAX) break;
      this.underWay.delete(handshake);
    }
    return this.underWay.size < UNDER_WAY_MAX;
  }

  private waitForRoom(): void {
    if (this.isWaitingForRoom) return;
    this.isWaitingForRoom = true;
    setTimeout(() => {
      this.isWaitingForRoom = false;
      this.schedule();
    }, ORDINARY_GAP_MS_MAX).unref();
  }

  private schedule(): void {
    if (!this.scheduled) setImmediate(this.takeTurn);
    this.scheduled = true;
  }

  private readonly takeTurn = (): void => {
    const nowMs = performance.now();
    const overdue = !this.ordinary.isEmpty && nowMs - this.lastOrdinaryMs > ORDINARY_GAP_MS_MAX;
    const hasRoom = this.hasRoom(nowMs);
    if (overdue || (hasRoom && this.urgent.isEmpty && !this.accepting)) {
      this.lastOrdinaryMs = nowMs;
      this.ordinary.startNext();
    } else {
      this.urgent.startNext();
    }
    this.scheduled = this.accepting = false;
    if (!this.urgent.isEmpty || (hasRoom && !this.ordinary.isEmpty)) this.schedule();
    else if (!this.ordinary.isEmpty) this.waitForRoom();
  };
}
