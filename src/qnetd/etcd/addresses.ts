import { isIP } from "node:net";
import { lookUp } from "../../runtime/lookup.js";

/** Each lookup starts a process. */
const REFRESH_MS = 60_000;
const RETRY_MS = 5000;
const ADDRESSES_MAX = 8;

/** The addresses of one of etcd's names. No request waits for DNS once there are any. */
export class Addresses {
  /** The first is the one to use. They outlast a failure of DNS. */
  list: readonly string[];
  /** Why the last lookup failed. */
  fault: unknown;
  private lookup: Promise<void> | undefined;
  private lookedUpMs = -Infinity;

  constructor(
    private readonly name: string,
    private readonly signal: AbortSignal,
  ) {
    this.list = isIP(name) ? [name] : [];
  }

  /** Looks the name up if that is due. Never rejects. */
  refresh(isInDoubt: boolean): Promise<void> {
    if (performance.now() >= this.lookedUpMs + (isInDoubt ? RETRY_MS : REFRESH_MS))
      this.lookup ??= this.lookUp();
    return this.lookup ?? Promise.resolve();
  }

  /** Puts an address that took no connection last. */
  demote(address: string): void {
    if (this.list[0] === address) this.list = [...this.list.slice(1), address];
  }

  private async lookUp(): Promise<void> {
    try {
      const found = (await lookUp(this.name, { signal: this.signal })).slice(0, ADDRESSES_MAX);
      this.list = [...new Set([...this.list.filter((it) => found.includes(it)), ...found])];
      this.fault = undefined;
    } catch (error) {
      this.fault = error;
    }
    this.lookedUpMs = performance.now();
    this.lookup = undefined;
  }
}
