/** Decides when a connection should leave an address that its name no longer gives. */
import type { Path } from "./path.js";

/** Without ids, only lookups can tell a move from a name that gives some of its addresses. */
const MISSES_WITHOUT_ID = 3;
/** For a name that has been seen to do that: about ten minutes. */
const MISSES_IF_ROTATING = 24;
const REMEMBERED_MS = 3_600_000;
const DROPPED_KEPT_MAX = 64;
/** After a move that failed. Each try interrupts a connection that works. */
const RETRY_MS = 300_000;

export class Follower {
  /** The lookups in a row that have left out the address in use. */
  private misses = 0;
  /** Endpoints that a name gave once, and then left out. */
  private dropped: { endpoint: string; atMs: number }[] = [];
  private rotatedMs = -Infinity;
  private rotates = false;
  private retryAtMs = -Infinity;
  /** The path that was left, until the node has joined on another. */
  private left: Path | undefined;
  private retreating = false;

  /** A name rotates if it brings an address back, or drops one and keeps another. */
  relisted(before: readonly Path[], after: readonly Path[], nowMs: number): void {
    const isListed = (it: { endpoint: string }): boolean =>
      after.some(({ endpoint }) => endpoint === it.endpoint);
    const recent = this.dropped.filter(({ atMs }) => nowMs - atMs < REMEMBERED_MS);
    const gone = before.filter((path) => !isListed(path));
    const keptSibling = ({ source }: Path): boolean =>
      before.some((path) => path.source === source && isListed(path));
    if (recent.some(isListed) || gone.some(keptSibling)) this.rotatedMs = nowMs;
    this.rotates = nowMs - this.rotatedMs < REMEMBERED_MS;
    this.dropped = [
      ...recent.filter((it) => !isListed(it)),
      ...gone.map(({ endpoint }) => ({ endpoint, atMs: nowMs })),
    ].slice(-DROPPED_KEPT_MAX);
  }

  /** Takes note of a lookup of the name in use. Returns whether another should follow soon. */
  lookedUp(current: Path, isListed: boolean): boolean {
    this.misses = isListed ? 0 : this.misses + 1;
    return !isListed && this.misses < this.missesNeeded(current) && !this.rotates;
  }

  /** Whether the addresses that the name gives now should be asked who they are. */
  seeksSuccessor(current: Path, nowMs: number): boolean {
    return this.misses >= this.missesNeeded(current) && nowMs >= this.retryAtMs;
  }

  /** `path` has just answered. The same id is the same arbitrator, so a move would gain nothing. */
  isSuccessor(path: Path, current: Path): boolean {
    const id = current.run?.id;
    const same = id !== undefined && id === path.run?.id;
    return path !== current && path.source === current.source && path.usable && !same;
  }

  leave(current: Path): void {
    this.left = current;
  }

  joined(): void {
    this.misses = 0;
    this.left = undefined;
    this.retreating = false;
  }

  /** A connection has ended. The path that was left gets one try. */
  ended(nowMs: number): void {
    if (this.retreating) this.left = undefined;
    this.retreating = this.left !== undefined;
    if (this.retreating) this.retryAtMs = nowMs + RETRY_MS;
  }

  /** The old path, if its successor answered but would not have this node. */
  get retreat(): Path | undefined {
    return this.retreating ? this.left : undefined;
  }

  private missesNeeded(current: Path): number {
    if (current.run?.id !== undefined) return 1;
    return this.rotates ? MISSES_IF_ROTATING : MISSES_WITHOUT_ID;
  }
}

export interface Mover {
  readonly identity: { readonly nodeId: number };
  readonly ring: { readonly members: readonly number[] } | undefined;
  readonly voteIsSpare: boolean;
  readonly peerAbsent: boolean;
}

/**
 * A move must cost no quorum, and must not itself give the ring two arbitrators. So the other nodes
 * must be of a kind that follows too, unless one of them has left the old arbitrator already.
 */
export function mayMove(node: Mover, follows: (nodeId: number) => boolean): boolean {
  const peerIds = node.ring?.members.filter((nodeId) => nodeId !== node.identity.nodeId) ?? [];
  return node.voteIsSpare && (node.peerAbsent || peerIds.every(follows));
}
