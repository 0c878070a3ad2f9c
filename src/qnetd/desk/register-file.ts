/** Keeps the register on disk. The daemon is its only writer, and voting never waits for it. */
import { mkdir, open, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { errorCode, errorMessage, isMissingFile } from "../../pure/errors.js";
import { counted, shellWord } from "../../pure/words.js";
import { WorkQueue } from "../../runtime/work-queue.js";
import type { QnetdEvent } from "../core/events.js";
import { Denial } from "../core/register/changes.js";
import { formatRegister, parseRegister } from "../core/register/format.js";
import { Register } from "../core/register/register.js";
import { fileTrouble } from "../../runtime/file-error.js";
import type { RegisterStore, RegisterWork } from "./register-store.js";

const POLL_MS = 2000;
/** Four times what 100,000 nodes take. */
const FILE_BYTES_MAX = 64 * 1024 * 1024;
const PIECE_BYTES = 64 * 1024;
export const ABSENT = "absent";

/** In a folder of its own, so that the daemon needs no right to write to the store itself. */
export function registerPath(storeDir: string): string {
  return join(resolve(storeDir), "register", "register.json");
}

export async function readRegister(path: string): Promise<Register> {
  try {
    const found = await stat(path);
    if (!found.isFile()) throw new Error("it is not a file");
    if (found.size > FILE_BYTES_MAX) throw new Error(`it is over ${FILE_BYTES_MAX} bytes`);
    return parseRegister(await readFile(path, "utf8"));
  } catch (error) {
    if (isMissingFile(error)) return Register.EMPTY;
    throw error;
  }
}

function* inPieces(register: Register): Generator<string> {
  let [piece, bytes] = ["", 0];
  for (const line of formatRegister(register)) {
    piece += line;
    bytes += Buffer.byteLength(line);
    if (bytes > FILE_BYTES_MAX) throw new Error(`It would be over ${FILE_BYTES_MAX} bytes`);
    if (piece.length < PIECE_BYTES) continue;
    yield piece;
    piece = "";
  }
  yield piece;
}

async function sync(path: string): Promise<void> {
  const handle = await open(path, "r");
  // Some file systems can't sync a folder.
  await handle
    .sync()
    .catch((error: unknown) => {
      if (errorCode(error) !== "EINVAL") throw error;
    })
    .finally(() => handle.close());
}

/** A crash at any point leaves the old file or the new one. */
export async function writeRegister(path: string, register: Register): Promise<void> {
  const draft = `${path}.new`;
  const made = await mkdir(dirname(path), { recursive: true, mode: 0o750 });
  if (made !== undefined) await sync(dirname(made));
  try {
    await rm(draft, { force: true });
    await writeFile(draft, inPieces(register), { flag: "wx", mode: 0o640 });
    await sync(draft);
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw error;
  }
  await sync(dirname(path));
}

export function writeTrouble(error: unknown, folder: string): { cause: string; remedy: string } {
  const trouble = fileTrouble(error, folder, "write");
  if (!/^(EACCES|EPERM|EROFS)$/.test(errorCode(error) ?? "")) return trouble;
  const remedy =
    `Let its daemon write there: run "install -d -o ${process.getuid?.()} ${shellWord(folder)}", and ` +
    "mount the volume read-write, or name the folder in its unit's ReadWritePaths= and restart it.";
  return { cause: trouble.cause, remedy };
}

/** Differs whenever the file does. */
export function stampOf(path: string): Promise<string> {
  return stat(path).then(
    ({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`,
    (error: unknown) => (isMissingFile(error) ? ABSENT : errorMessage(error)),
  );
}

export class RegisterFile implements RegisterStore {
  current = Register.EMPTY;
  fault: string | undefined;
  /** What was lost when the file was deleted, until there is one again. */
  loss: string | undefined;
  private stamp = ABSENT;
  private hasRead = false;
  private readonly queue = new WorkQueue();
  private onChange: ((register: Register) => void) | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly path: string,
    private readonly publish: (event: QnetdEvent) => void,
  ) {}

  load(): Promise<void> {
    return this.queue.run(() => this.refresh());
  }

  /** Also notices a file that is restored from a backup. */
  follow(onChange: (register: Register) => void): void {
    this.onChange = onChange;
    onChange(this.current);
    this.timer = setTimeout(
      () => void this.load().then(() => this.timer?.refresh()),
      POLL_MS,
    ).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  change<T>(work: RegisterWork<T>): Promise<T> {
    return this.queue.run(async () => {
      await this.refresh();
      if (this.fault !== undefined) throw new Denial(this.fault);
      return work(this.current, (next) => this.save(next));
    });
  }

  private async save(next: Register): Promise<void> {
    try {
      await writeRegister(this.path, next);
    } catch (cause) {
      const trouble = writeTrouble(cause, dirname(this.path));
      throw new Denial(
        `The arbitrator cannot write its register, ${this.path}: ${trouble.cause} ` +
          `Nothing has changed, and voting goes on. ${trouble.remedy}`,
      );
    }
    this.stamp = await stampOf(this.path);
    this.adopt(next);
  }

  private async refresh(): Promise<void> {
    const stamp = await stampOf(this.path);
    // A failure to read may pass with no change to the file.
    if (stamp === this.stamp && this.fault === undefined) return;
    this.stamp = stamp;
    const { fault: before, current } = this;
    try {
      this.adopt(await readRegister(this.path));
      this.fault = undefined;
      // To move a damaged one away is our own advice.
      if (stamp === ABSENT && before === undefined) this.noteLoss(current);
      if (before === undefined) return;
      const message = `The register ${this.path} is usable again.`;
      this.publish({ type: "register", level: "notice", message, usable: true });
    } catch (error) {
      const revoked = this.hasRead ? "will get back in at the next restart" : "can get back in";
      const { cause, remedy } = fileTrouble(error, this.path, "read");
      this.fault =
        `The arbitrator cannot read its register, ${this.path}: ${cause} Voting goes ` +
        `on, but joining has stopped, and revoked clusters ${revoked}. ` +
        (remedy || "Restore the file from a backup, or move it away and revoke them again.");
      if (this.fault === before) return;
      this.publish({ type: "register", level: "error", message: this.fault, usable: false });
    }
  }

  private noteLoss({ records }: Register): void {
    if (records.length === 0) return;
    const revoked = counted(
      records.filter(({ revokedAtMs }) => revokedAtMs !== null).length,
      "revocation",
    );
    this.loss =
      `The arbitrator's register, ${this.path}, was deleted, with its invitations and ${revoked}. ` +
      "Restore the file from a backup, or revoke again whoever must stay out.";
    this.publish({ type: "registerGone", level: "warn", message: this.loss });
  }

  private adopt(register: Register): void {
    this.loss = undefined;
    this.current = register;
    this.hasRead = true;
    this.onChange?.(register);
  }
}
