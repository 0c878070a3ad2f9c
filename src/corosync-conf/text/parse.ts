/** Turns corosync.conf into the keys that corosync would put in cmap. */
import { oddCharacterIn } from "../rules/characters.js";
import { COMMENT_ADVICE, RENAME_ADVICE } from "../rules/key-reader.js";
import { nearestName } from "../rules/unknown-keys.js";
import type { CmapSnapshot } from "../rules/cmap.js";
import { refusalAt, type Located } from "./lines.js";
import { BLOCK_PATHS, isKnownBlock, isNumber, KEY_PATHS, readValue } from "./schema.js";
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

/** Blocks whose keys corosync gathers, and to which it adds those of any block inside them. */
const GATHERED_BLOCKS = [
  ...LIST_BLOCKS,
  ...REQUIRED_KEYS.keys(),
  "nodelist.node",
  "totem.interface",
];
/** In these, the first of two values wins. */
const REVERSED_BLOCKS = [...REQUIRED_KEYS.keys()];

function valueIn({ children }: Block, name: string): string | undefined {
  return children.findLast((child): child is Item => "value" in child && child.name === name)
    ?.value;
}

/** Whether a word starts with "#", outside the quotes that a command may have. */
function hasComment(value: string): boolean {
  return /(^|[ \t])#/.test(value.replace(/\\.|"(\\.|[^"\\])*"|'[^']*'/g, "_"));
}

/** What a value holds that corosync takes as part of it, against its writer's wish. */
function faultOfText(name: string, text: string): string | undefined {
  const shown = `The value is ${JSON.stringify(text)}.`;
  if (hasComment(text)) return `${shown} ${COMMENT_ADVICE}`;
  const odd = oddCharacterIn("The value", text);
  if (odd !== undefined || name.startsWith("exec_") || name === "key") return odd;
  if (/^(["']).*\1$/.test(text))
    return `${shown} Corosync reads the quotes as part of it. Remove them.`;
  const [end] = /[;,]$/.exec(text) ?? [];
  return end && `${shown} Corosync reads the "${end}" as part of it. Remove that.`;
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
      this.findings.push(refusalAt(block.line, block.path, message));
    }
    for (const child of block.children) {
      if ("value" in child) {
        this.store(block, child, this.keyOf(block, child, prefix));
        continue;
      }
      if (GATHERED_BLOCKS.includes(block.path) && !isKnownBlock(child.path)) {
        const message = `No block belongs in ${block.name}, and corosync mixes up the keys of the two. Close ${block.name} with "}" before this line, or remove this block.`;
        this.fail(child.line, child.path, message);
      } else if (
        isKnownBlock(block.path) &&
        !isKnownBlock(child.path) &&
        !OPEN_BLOCKS.test(child.path)
      ) {
        const fix = suggestion(child.path, BLOCK_PATHS);
        this.warn(child.line, child.path, `This block is unknown and has no effect. ${fix}`);
      }
      this.walk(child, this.prefixOf(child, joinPath(prefix, child.name)));
    }
  }

  private keyOf(block: Block, item: Item, prefix: string): string {
    if (block.path === "totem.interface.member") return `${prefix}.${block.children.indexOf(item)}`;
    // Only the keys that corosync knows, and still uses, get the number of their link.
    const isLoose =
      block.path === "totem.interface" &&
      (/^(link|ring)number$/.test(item.name) || !KEY_PATHS.includes(`${block.path}.${item.name}`));
    return joinPath(isLoose ? block.path : prefix, item.name);
  }

  private prefixOf(block: Block, plain: string): string {
    const value = (name: string): string | undefined => valueIn(block, name);
    switch (block.path) {
      case "nodelist.node":
        return `${plain}.${this.nodeCount++}`;
      case "totem.interface":
        return `${plain}.${Number(value("linknumber")) || 0}`;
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
      return void this.findings.push(refusalAt(line, "", message));
    }
    if (name.includes(".") && isNumber(path)) {
      const message =
        "Corosync takes a number only inside its own block, and ignores this line. Move it there.";
      return this.fail(line, key, message);
    }
    const { value, findings } = readValue(path, text);
    this.findings.push(...findings.map((finding) => ({ ...finding, key, line })));
    const fault = faultOfText(name, text);
    if (findings.length === 0 && fault !== undefined) {
      this.fail(line, key, key === "totem.cluster_name" ? `${fault} ${RENAME_ADVICE}` : fault);
    }
    if (
      path === "totem.interface.ringnumber" &&
      Number(text) !== Number(valueIn(block, "linknumber") ?? 0)
    ) {
      this.fail(
        line,
        key,
        "Corosync 3 ignores this, so the block is taken for another link. Write linknumber.",
      );
    }
    if (isKnownBlock(block.path) && !KEY_PATHS.includes(path) && !OPEN_BLOCKS.test(path)) {
      const fix = suggestion(path, KEY_PATHS);
      if (LIST_BLOCKS.includes(block.path)) {
        this.findings.push(refusalAt(line, key, `Corosync refuses this key here. ${fix}`));
      } else this.warn(line, key, `This key is unknown and has no effect. ${fix}`);
    }
    if (block.path === "uidgid" || /^totem\.interface\.(link|ring)number$/.test(path)) return;
    const isOverruled =
      REVERSED_BLOCKS.includes(block.path) &&
      name !== "subsys" &&
      (this.lines.get(key) ?? 0) > block.line;
    if (isOverruled) {
      return this.warn(
        line,
        key,
        `Line ${this.lines.get(key)} sets this too, and wins. Remove one of the two.`,
      );
    }
    if (this.cmap.has(key) && this.cmap.get(key) !== value) {
      const message = `This replaces the value on line ${this.lines.get(key)}. Remove one of the two.`;
      this.warn(line, key, message);
    }
    this.cmap.set(key, value);
    this.lines.set(key, line);
  }

  private fail(line: number, key: string, message: string): void {
    this.findings.push({ severity: "error", line, key, message });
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
