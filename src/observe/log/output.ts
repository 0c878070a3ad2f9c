import { fstatSync, statSync } from "node:fs";
import type { Writable } from "node:stream";
import type { StderrKind } from "../../pure/log-routes.js";

const QUEUE_BYTES_MAX = 1024 * 1024;
const FLUSH_MS_MAX = 500;

interface WithHandle {
  readonly _handle?: { setBlocking?(blocking: boolean): void };
}

/** Node makes writes to a terminal block, so Ctrl-S or a stalled ssh would stop the daemon. */
export function openStderr(): Writable {
  if (process.stderr.isTTY) (process.stderr as WithHandle)._handle?.setBlocking?.(false);
  return process.stderr;
}

/** JOURNAL_STREAM is inherited, so it counts only if it names the stream that we have. */
export function findStderrKind(): StderrKind {
  const stream = fstatSync(2, { bigint: true });
  if (process.env.JOURNAL_STREAM === `${stream.dev}:${stream.ino}`) return "journal";
  const devNull = statSync("/dev/null", { bigint: true, throwIfNoEntry: false });
  return stream.isCharacterDevice() && stream.rdev === devNull?.rdev ? "unread" : "read";
}

/** Writes lines without ever waiting or throwing. What does not fit is dropped and counted. */
export class LogOutput {
  private droppedLines = 0;

  constructor(
    private readonly stream: Writable,
    private readonly reportDropped: (count: number) => void,
  ) {
    // Each failed write is counted in its callback.
    stream.on("error", () => undefined);
  }

  write(line: string): void {
    if (this.stream.writableLength >= QUEUE_BYTES_MAX) {
      this.droppedLines++;
      return;
    }
    this.stream.write(Buffer.from(line), this.afterWrite);
  }

  flush(): Promise<void> {
    return new Promise((resolve) => {
      const deadline = setTimeout(resolve, FLUSH_MS_MAX);
      this.stream.write("", () => {
        clearTimeout(deadline);
        resolve();
      });
    });
  }

  private readonly afterWrite = (error: Error | null | undefined): void => {
    if (error) this.droppedLines++;
    else if (this.droppedLines > 0 && this.stream.writableLength < QUEUE_BYTES_MAX / 2) {
      const count = this.droppedLines;
      this.droppedLines = 0;
      this.reportDropped(count);
    }
  };
}
