/** Turns corosync.conf into the keys that corosync would put in cmap. */
import { COMMENT_ADVICE } from "../rules/key-reader.js";
import { nearestName } from "../rules/unknown-keys.js";
import type { CmapSnapshot } from "../rules/cmap.js";
import { errorAt, type Located } from "./lines.js";
import { BLOCK_PATHS, isKnownBlock, KEY_PATHS, readValue } from "./schema.js";
import { type Block, type Item, joinPath, parseBlocks } from "./syntax.js";

export interface ParsedConf {
  /** Undefined when the text has no structure to read keys from. */
  readonly cmap: CmapSnapshot | undefined;
  /** The line of each key and block, by its name in cmap. */
  readonly lines: ReadonlyMap<string, number>;
  readonly findings: readonly Located[];
}

/** Blocks whose keys are not for this table to judge. */
const OPEN_BLOCKS = /^(quorum\.device|resources|pload)\b/;
/** Lists, in which corosync lets a key repeat, and refuses one that it does not know. */
const LIST_BLOCKS = ["uidgid", "totem.interface.member"];
const REQUIRED_KEYS: ReadonlyMap<string, string> = new Map([
  ["logging.logger_subsys", "subsys"],
  ["logging.logging_daemon", "name"],
]);

function valueIn({ children }: Block, name: string): string | undefined {
  return children.findLast((child): child is Item => "value" in child && child.name === name)
    ?.value;
}

/** Whether a word starts with "#", outside the quotes that a command may have. */
function hasComment(value: string): boolean {
  return /(^|[ \t])#/.test(value.replace(/\\.|"(\\.|[^"\\])*"|'[^']*'/g, "_"));
}

function suggestion(path: string, known: readonly string[]): string {
  const leaf = path.slice(path.lastIndexOf(".") + 1);
  const meant = nearestName(path, known) ?? known.find((it) => `.${it}`.endsWith(`.${leaf}`));
  return meant ? `Did you mean ${meant}?` : "Check its spelling and its block, or remove it.";
}

class Flattener {
  readonly cmap = new Map<string, string>();
  readonly lines = new Map<string, number>();
  readonly findings: Located[] = [];
  private nodeCount = 0;

  /** `prefix` is the block's name in cmap, where the blocks that repeat are told apart. */
  walk(block: Block, prefix: string): void {
    if (!this.lines.has(prefix)) this.lines.set(prefix, block.line);
    // A second nodelist overwrites the first, node by node.
    if (block.path === "nodelist") this.nodeCount = 0;
    const required = REQUIRED_KEYS.get(block.path);
    if (required !== undefined && valueIn(block, required) === undefined) {
      const message = `Corosync needs to know what this block is for. Give it a ${required} key.`;
      this.findings.push(errorAt(block.line, block.path, message));
    }
    for (const child of block.children) {
      if ("value" in child) {
        this.store(block, child, joinPath(prefix, child.name));
        continue;
      }
      if (isKnownBlock(block.path) && !isKnownBlock(child.path) && !OPEN_BLOCKS.test(child.path)) {
        const fix = suggestion(child.path, BLOCK_PATHS);
        this.warn(child.line, child.path, `This block is unknown and has no effect. ${fix}`);
      }
      this.walk(child, this.prefixOf(child, joinPath(prefix, child.name)));
    }
  }

  private prefixOf(block: Block, plain: string): string {
    const value = (name: string): string | undefined => valueIn(block, name);
    switch (block.path) {
      case "nodelist.node":
        return `${plain}.${this.nodeCount++}`;
      case "totem.interface":
        return `${plain}.${Number(value("linknumber") ?? value("ringnumber") ?? 0)}`;
      case "logging.logger_subsys":
        return `${plain}.${value("subsys") ?? ""}`;
      case "logging.logging_daemon": {
        const subsys = value("subsys");
        if (value("name") !== "corosync")
          return [plain, value("name"), subsys ?? []].flat().join(".");
        return subsys === undefined ? "logging" : `logging.logger_subsys.${subsys}`;
      }
      default:
        return plain;
    }
  }

  private store(block: Block, { name, line, value: text }: Item, key: string): void {
    const path = joinPath(block.path, name);
    if (!/^[\w./:-]{3,}$/.test(key)) {
      const message =
        `Corosync cannot store a key named ${JSON.stringify(key)}. Use three or more letters, ` +
        'digits, "_" and "-" in the names of keys and blocks, and start a comment with "#".';
      return void this.findings.push(errorAt(line, "", message));
    }
    const { value, findings } = readValue(path, text);
    this.findings.push(...findings.map((finding) => ({ ...finding, key, line })));
    if (findings.length === 0 && hasComment(text)) {
      const message = `The value is ${JSON.stringify(text)}. ${COMMENT_ADVICE}`;
      this.findings.push(errorAt(line, key, message));
    }
    if (isKnownBlock(block.path) && !KEY_PATHS.includes(path) && !OPEN_BLOCKS.test(path)) {
      const fix = suggestion(path, KEY_PATHS);
      if (LIST_BLOCKS.includes(block.path)) {
        this.findings.push(errorAt(line, key, `Corosync refuses this key here. ${fix}`));
      } else this.warn(line, key, `This key is unknown and has no effect. ${fix}`);
    }
    if (LIST_BLOCKS.includes(block.path)) return;
    if (this.cmap.has(key) && this.cmap.get(key) !== value) {
      const message = `This replaces the value on line ${this.lines.get(key)}. Remove one of the two.`;
      this.warn(line, key, message);
    }
    this.cmap.set(key, value);
    this.lines.set(key, line);
  }

  private warn(line: number, key: string, message: string): void {
    this.findings.push({ severity: "warning", line, key, message });
  }
}

export function parseConf(bytes: Buffer): ParsedConf {
  const { top, findings } = parseBlocks(bytes);
  if (findings.length > 0) return { cmap: undefined, lines: new Map(), findings };
  const flattener = new Flattener();
  flattener.walk(top, "");
  return flattener;
}
