/** Changes single lines of a corosync.conf. Every other byte stays as it is. */
import { type Block, type Item, joinPath, parseBlocks } from "./syntax.js";

const DEFAULT_INDENT = "    ";

interface Found {
  readonly path: string;
  readonly entry: Item | Block;
}

function* entriesUnder(block: Block): Generator<Found> {
  for (const entry of block.children) {
    yield { path: joinPath(block.path, entry.name), entry };
    if ("children" in entry) yield* entriesUnder(entry);
  }
}

/** The file must parse. Paths are dotted, and what is written must be ASCII. */
export class ConfEditor {
  /** One character for each byte, so that no encoding is touched. */
  private readonly lines: string[];

  constructor(bytes: Buffer) {
    this.lines = bytes.toString("latin1").split("\n");
  }

  get bytes(): Buffer {
    return Buffer.from(this.lines.join("\n"), "latin1");
  }

  /** Changes the value wherever the key stands, or adds it at the end of its block. */
  set(path: string, value: string): void {
    const items = this.find(path).filter((entry) => "value" in entry);
    for (const { line } of items) {
      const replace = (_: string, head: string, tail: string): string => head + value + tail;
      this.lines[line - 1] = this.lineAt(line).replace(/^([^:]*:[ \t]*)[^]*?([ \t]*\r?)$/, replace);
    }
    if (items.length > 0) return;
    const dot = path.lastIndexOf(".");
    this.append(path.slice(0, dot), [`${path.slice(dot + 1)}: ${value}`]);
  }

  /** Removes every key or block of that path, with all that is under it. */
  remove(path: string): void {
    const isUnder = (found: Found): boolean => `${found.path}.`.startsWith(`${path}.`);
    for (let found; (found = this.entries().find(isUnder));) {
      const { entry } = found;
      this.lines.splice(entry.line - 1, "endLine" in entry ? entry.endLine - entry.line + 1 : 1);
    }
  }

  /** At the end of the block. */
  addComment(blockPath: string, text: string): void {
    this.append(blockPath, [`# ${text}`]);
  }

  /** The match in the last comment that has one. */
  findComment(pattern: RegExp): RegExpExecArray | undefined {
    return this.lines.map((line) => matchComment(line, pattern)).findLast(Boolean) ?? undefined;
  }

  removeComments(pattern: RegExp): void {
    for (let index = this.lines.length - 1; index >= 0; index--) {
      if (matchComment(this.lineAt(index + 1), pattern)) this.lines.splice(index, 1);
    }
  }

  private entries(): Found[] {
    return [...entriesUnder(parseBlocks(this.bytes).top)];
  }

  private find(path: string): (Item | Block)[] {
    return this.entries().flatMap((found) => (found.path === path ? found.entry : []));
  }

  private lineAt(line: number): string {
    return this.lines[line - 1] ?? "";
  }

  private indentOf({ line }: Item | Block): string {
    return /^[ \t]*/.exec(this.lineAt(line))?.[0] ?? "";
  }

  /** One level of indentation, as the quorum block has it, or else the file's first block. */
  private get indentUnit(): string {
    const blocks = [...this.find("quorum"), ...parseBlocks(this.bytes).top.children];
    for (const block of blocks) {
      const [first] = "children" in block ? block.children : [];
      if (first) return this.indentOf(first).slice(this.indentOf(block).length);
    }
    return DEFAULT_INDENT;
  }

  /** Makes the block, and those around it, where they are missing. */
  private append(blockPath: string, texts: readonly string[]): void {
    const block = this.find(blockPath).findLast((entry) => "children" in entry);
    if (block === undefined) {
      const dot = blockPath.lastIndexOf(".");
      if (dot < 0) throw new Error(`The file has no ${blockPath} block. Add one.`);
      const { indentUnit } = this;
      const inner = texts.map((text) => indentUnit + text);
      return this.append(blockPath.slice(0, dot), [`${blockPath.slice(dot + 1)} {`, ...inner, "}"]);
    }
    const [first] = block.children;
    const indent = first ? this.indentOf(first) : this.indentOf(block) + this.indentUnit;
    const ending = this.lineAt(block.line).endsWith("\r") ? "\r" : "";
    this.lines.splice(block.endLine - 1, 0, ...texts.map((text) => indent + text + ending));
  }
}

function matchComment(line: string, pattern: RegExp): RegExpExecArray | null {
  const text = /^[ \t]*#[ \t]*([^]*?)[ \t\r]*$/.exec(line)?.[1];
  return text === undefined ? null : pattern.exec(text);
}
