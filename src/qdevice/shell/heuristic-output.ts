import { closeSync, fchmodSync } from "node:fs";
import { Socket } from "node:net";
import type { Libc } from "../../runtime/libc.js";

const TAIL_BYTES_MAX = 4096;
/** Beyond this the oldest is closed, and what still writes to it gets EPIPE. */
const OPEN_PIPES_MAX = 1024;

/** Shared by all pipes, so that endless output makes no garbage. */
const chunk = Buffer.allocUnsafeSlow(64 * 1024);
const openPipes = new Set<Socket>();

/**
 * Keeps the end of what a command prints. Stock gives it /dev/null, so this too takes any amount,
 * from any user, for as long as the command or anything it left behind goes on writing.
 */
export class HeuristicOutput {
  private readonly tail = Buffer.alloc(TAIL_BYTES_MAX);
  private tailBytes = 0;

  get text(): string {
    return this.tail.toString("utf8", TAIL_BYTES_MAX - this.tailBytes);
  }

  add(bytes: Buffer): void {
    const last = bytes.subarray(-TAIL_BYTES_MAX);
    this.tail.copyWithin(0, last.length);
    last.copy(this.tail, TAIL_BYTES_MAX - last.length);
    this.tailBytes = Math.min(this.tailBytes + last.length, TAIL_BYTES_MAX);
  }

  /** Lends `start` the writing end of a new pipe. */
  withPipe<Result>(libc: Libc, start: (writeFd: number) => Result): Result {
    const { readFd, writeFd } = libc.pipe();
    try {
      this.drain(readFd);
      // A script that has become another user must still be able to open /dev/stderr.
      fchmodSync(writeFd, 0o666);
      return start(writeFd);
    } finally {
      closeSync(writeFd);
    }
  }

  private drain(fd: number): void {
    const callback = (count: number): void => this.add(chunk.subarray(0, count));
    const options = { fd, writable: false, onread: { buffer: chunk, callback } };
    const pipe = new Socket(options);
    // A broken pipe costs only output; the exit status decides.
    pipe.on("error", () => undefined);
    pipe.on("close", () => openPipes.delete(pipe));
    pipe.unref().resume();
    if (openPipes.add(pipe).size > OPEN_PIPES_MAX) openPipes.values().next().value?.destroy();
  }
}
