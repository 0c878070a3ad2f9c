/** The grammar of corosync.conf: blocks and `key: value` lines. */
import { oddCharacterIn } from "../rules/characters.js";
import { refusalAt, type Located, readLines, trim } from "./lines.js";
import { isKnownBlock } from "./schema.js";

export interface Item {
  readonly name: string;
  readonly line: number;
  readonly value: string;
}

export interface Block {
  readonly name: string;
  /** The dotted names from the top, which is itself "". */
  readonly path: string;
  readonly line: number;
  /** That of its closing brace. */
  endLine: number;
  readonly children: (Item | Block)[];
}

/** Corosync's limit on a dotted name, which also bounds the nesting. */
const PATH_BYTES_MAX = 254;

export function joinPath(path: string, name: string): string {
  return path === "" ? name : `${path}.${name}`;
}

/** A brace wins over a colon wherever it stands, as in corosync. */
function classify(text: string): Omit<Item, "line"> | { name: string } | "close" | Error {
  const brace = text.indexOf("{");
  const colon = text.indexOf(":");
  if (brace === 0) {
    return new Error('This "{" has no name before it. Move it up to the end of the name\'s line.');
  }
  if (brace > 0 && brace < text.length - 1) {
    const inValue = colon !== -1 && trim(text.slice(colon + 1, brace)) !== "";
    return new Error(
      inValue
        ? 'Corosync takes any "{" for the start of a block, even in a value or a comment after ' +
            "one. Remove it; a command that needs one can go into a script."
        : 'Nothing may follow "{", not even a comment. Move the rest to a line of its own.',
    );
  }
  if (brace > 0) return { name: text.slice(0, brace).replace(/(?<=.)[ \t:]+$/, "") };
  if (text === "}") return "close";
  if (text.startsWith("}") || (colon === -1 && text.includes("}"))) {
    return new Error('"}" must stand alone, without even a comment. Give it a line of its own.');
  }
  if (colon !== -1) return { name: trim(text.slice(0, colon)), value: trim(text.slice(colon + 1)) };
  return new Error(
    `${JSON.stringify(text)} is not "key: value", "name {" or "}". Rewrite it as one of them, ` +
      'or start it with "#" to make it a comment.',
  );
}

/** Corosync notices only at the end of the file. A block that belongs further out tells more. */
function unclosed(block: Block, stray: Block | undefined): Located {
  const where = stray ? `before "${stray.name} {" on line ${stray.line}` : "after its last key";
  const message = `This block is never closed. Add a line with "}" ${where}.`;
  return refusalAt(block.line, block.path, message);
}

/** Stops at the first fault, as corosync does, since the blocks after it would be guesses. */
export function parseBlocks(bytes: Buffer): { top: Block; findings: Located[] } {
  const top: Block = { name: "", path: "", line: 1, endLine: 0, children: [] };
  const { lines, findings } = readLines(bytes);
  if (findings.length > 0) return { top, findings };
  const outer: Block[] = [];
  let block = top;
  let suspect: Located | undefined;
  for (const [index, text] of lines.entries()) {
    if (text === "") continue;
    const line = index + 1;
    const refuse = (message: string): { top: Block; findings: Located[] } => ({
      top,
      findings: [refusalAt(line, block.path, message)],
    });
    const entry = classify(text);
    // In a value, such a character is for that value's rules to judge.
    const frame = entry instanceof Error ? text.replace(/[ \t]#.*/, "") : text.replace(/:.*/s, "");
    const odd = oddCharacterIn("This line", frame);
    // Corosync never stores the name of a block that holds nothing.
    const isIdle = (): boolean =>
      !(entry instanceof Error) && text.endsWith("{") && lines.slice(line).find(Boolean) === "}";
    if (odd !== undefined && !isIdle()) return refuse(odd);
    if (entry instanceof Error) return refuse(entry.message);
    if (entry === "close") {
      const parent = outer.pop();
      if (!parent) return refuse('This "}" closes no block. Remove it, or an earlier spare one.');
      block.endLine = line;
      block = parent;
      continue;
    }
    const path = joinPath(block.path, entry.name);
    if (Buffer.byteLength(`${block.path}.${entry.name}`) > PATH_BYTES_MAX) {
      if (suspect) return { top, findings: [suspect] };
      return refuse(`With its blocks, this name is over ${PATH_BYTES_MAX} bytes. Shorten it.`);
    }
    if ("value" in entry) {
      block.children.push({ ...entry, line });
      continue;
    }
    const child: Block = { name: entry.name, path, line, endLine: 0, children: [] };
    if (!isKnownBlock(path) && outer.some((it) => isKnownBlock(joinPath(it.path, child.name)))) {
      suspect ??= unclosed(block, child);
    }
    block.children.push(child);
    outer.push(block);
    block = child;
  }
  return { top, findings: block === top ? [] : [suspect ?? unclosed(block, undefined)] };
}
