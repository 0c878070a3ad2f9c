import type { Socket } from "node:net";

/** How long one end may take to read what the other sent before it closed. */
const LAST_BYTES_MS_MAX = 1000;

/** The nodes' connections that a standby passes on to the owner, byte for byte. */
export class Relays {
  /** The owner's end, by the node's. */
  private readonly ends = new Map<Socket, Socket>();

  get size(): number {
    return this.ends.size;
  }

  add(node: Socket, owner: Socket): void {
    this.ends.set(node, owner);
    this.carry(node, owner);
    this.carry(owner, node);
  }

  closeAll(): void {
    for (const pair of this.ends) for (const socket of pair) socket.destroy();
    this.ends.clear();
  }

  /** Lighter than `pipe`, which keeps some kilobytes of listeners for each direction. */
  private carry(from: Socket, to: Socket): void {
    from.on("data", (chunk: Buffer) => {
      if (to.write(chunk)) return;
      from.pause();
      to.once("drain", () => from.resume());
    });
    from.on("close", () => {
      this.ends.delete(from);
      if (to.writableLength === 0) return void to.destroy();
      to.destroySoon();
      setTimeout(() => to.destroy(), LAST_BYTES_MS_MAX).unref();
    });
    from.resume();
  }
}
