import { chmodSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { gzipSync } from "node:zlib";

/** A scratch folder that stands for a host's root. Its methods take paths without the first slash. */
export class Tree {
  constructor(readonly root: string) {}

  folder(path: string): void {
    mkdirSync(join(this.root, path), { recursive: true });
  }

  write(path: string, content: string | Buffer, mode = 0o644): void {
    writeFileSync(this.prepare(path), content);
    chmodSync(join(this.root, path), mode);
  }

  compress(path: string, content: string): void {
    this.write(`${path}.gz`, gzipSync(content, { level: 9 }));
  }

  link(path: string, target: string): void {
    symlinkSync(relative(dirname(path), target), this.prepare(path));
  }

  private prepare(path: string): string {
    this.folder(dirname(path));
    return join(this.root, path);
  }
}

/** Gives `use` an empty tree, which is deleted afterwards. */
export function withTree<Result>(use: (tree: Tree) => Result, parent = tmpdir()): Result {
  const root = mkdtempSync(join(parent, "castvote-stage-"));
  try {
    chmodSync(root, 0o755);
    return use(new Tree(root));
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}
