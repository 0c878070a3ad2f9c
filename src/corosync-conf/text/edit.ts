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

/** Each step throws unless the file parses. Paths are dotted, and what is written must be ASCII. */
export class ConfEditor {
  /** One character for each byte, so that no encoding is touched. */
  private lines: string[];

  constructor(bytes: Buffer) {
    this.lines = bytes.toString("latin1").split("\n");
  }

  get bytes(): Buffer {
    return Buffer.from(this.lines.join("\n"), "latin1");
  }

  /** The bytes, once they are known to parse: a new line may have come out too long. */
  finish(): Buffer {
    this.parse();
    return this.bytes;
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

  /** Removes the key wherever it stands. */
  remove(path: string): void {
    this.removeWhere((found) => "value" in found.entry && found.path === path);
  }

  /** Removes every key whose path starts so, and every block in which all keys must. */
  removeStartingWith(prefix: string): void {
    this.removeWhere(({ path, entry }) =>
      ("value" in entry ? path : `${path}.`).startsWith(prefix),
    );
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
    this.lines = this.lines.filter((line) => !matchComment(line, pattern));
  }

  /** Half a parse would put lines in the wrong places. */
  private parse(): Block {
    const { top, findings } = parseBlocks(this.bytes);
    const [fault] = findings;
    if (fault === undefined) return top;
    throw new Error(`Can't edit corosync.conf at line ${fault.line}. ${fault.message}`);
  }

  private removeWhere(test: (found: Found) => boolean): void {
    const isDoomed = new Uint8Array(this.lines.length);
    for (const { entry } of [...entriesUnder(this.parse())].filter(test))
      isDoomed.fill(1, entry.line - 1, "endLine" in entry ? entry.endLine : entry.line);
    this.lines = this.lines.filter((_, index) => !isDoomed[index]);
  }

  private find(path: string): (Item | Block)[] {
    return [...entriesUnder(this.parse())].flatMap((it) => (it.path === path ? it.entry : []));
  }

  private lineAt(line: number): string {
    return this.lines[line - 1] ?? "";
  }

  private indentOf({ line }: Item | Block): string {
    return /^[ \t]*/.exec(this.lineAt(line))?.[0] ?? "";
  }

  /** One level of indentation, as the quorum block has it, or else the file's first block. */
  private get indentUnit(): string {
    const blocks = [...this.find("quorum"), ...this.parse().children];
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
  const lead = /^[ \t]*#[ \t]*/.exec(line)?.[0];
  return lead === undefined ? null : pattern.exec(line.slice(lead.length).trimEnd());
}
