/** What a member remembers of its group, so that a wrong etcd is not taken for an empty one. */
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { isMissingFile } from "../../pure/errors.js";
import { listOf, oneOf, parseShaped, type Shape } from "../../pure/shape.js";
import { fileTrouble } from "../../runtime/file-error.js";
import { GROUP_VERSION } from "../core/group/keys.js";

const RETRY_MS = 600_000;

export interface StoredGroup {
  readonly version: number;
  readonly id: string;
  readonly prefix: string;
  readonly etcdClusterId: string | null;
  /** The address under which this member was admitted. A copied store has another's. */
  readonly self: string;
  readonly members: readonly string[];
  /** Those of them that ran without `--etcd` when they last answered. */
  readonly alone: readonly string[];
}

const STORED_GROUP: Shape = {
  version: oneOf(GROUP_VERSION),
  id: "string",
  prefix: "string",
  etcdClusterId: (value) => value === null || typeof value === "string",
  self: "string",
  members: listOf("string"),
  alone: listOf("string"),
};

export async function readStoredGroup(path: string): Promise<StoredGroup | undefined> {
  const remedy = "Copy it from another member, or delete it if no other member is running.";
  const text = await readFile(path, "utf8").catch((error: unknown) => {
    if (isMissingFile(error)) return undefined;
    const trouble = fileTrouble(error, path, "read");
    throw new Error(
      `Can't read ${path}, which names this arbitrator's group: ${trouble.cause} ${trouble.remedy || remedy}`,
    );
  });
  if (text === undefined) return undefined;
  const stored = parseShaped(text.replace(/^\uFEFF/, ""), STORED_GROUP) as StoredGroup | undefined;
  if (stored) return stored;
  throw new Error(
    `${path}, which names this arbitrator's group, is damaged, not UTF-8, or from a later castvote. ${remedy}`,
  );
}

/** Keeps the file up to date. A member works without it, so a failure is only told. */
export class StoredGroupFile {
  private text = "";
  private lastWrite: Promise<void> = Promise.resolve();

  constructor(
    readonly path: string,
    private readonly warn: (message: string) => void,
  ) {}

  save(group: StoredGroup): void {
    const text = `${JSON.stringify(group, undefined, 2)}\n`;
    if (text === this.text) return;
    this.text = text;
    this.lastWrite = this.lastWrite.then(() => this.write(text));
  }

  /** Resolves once nothing is left to write. */
  get saved(): Promise<void> {
    return this.lastWrite;
  }

  private async write(text: string): Promise<void> {
    const draft = `${this.path}.new`;
    try {
      await mkdir(dirname(this.path), { recursive: true, mode: 0o750 });
      await writeFile(draft, text, { mode: 0o640, flush: true });
      await rename(draft, this.path);
    } catch (error) {
      const { cause, remedy } = fileTrouble(error, dirname(this.path), "write");
      this.warn(
        `Can't write ${this.path}: ${cause} This member works, but at its next start it needs ` +
          `etcd to answer, and cannot notice that --etcd is wrong or missing. ${remedy}`,
      );
      setTimeout(() => (this.text = ""), RETRY_MS).unref();
    }
  }
}
