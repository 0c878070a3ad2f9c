/** A tree of XML elements that know their lines. */
import { XMLParser, XMLValidator, type XMLMetaData } from "fast-xml-parser";
import { errorMessage } from "../../pure/errors.js";
import { decodeXml, FileError, lineAt } from "./decode.js";
import { lookalikeIn } from "../../pure/lookalikes.js";

const STANDARD_ENTITIES: ReadonlyMap<string, string> = new Map(
  Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" }),
);
const ATTRIBUTES_KEY = ":@";
const CODE_POINT_MAX = 0x10ffff;

type ParsedNode = Record<string | symbol, unknown>;

export class Element {
  constructor(
    readonly tag: string,
    private readonly node: ParsedNode,
    private readonly text: string,
  ) {}

  get line(): number {
    const metaData = this.node[XMLParser.getMetaDataSymbol() as symbol] as XMLMetaData | undefined;
    return lineAt(this.text, metaData?.startIndex ?? 0);
  }

  /** All of them, or those with one tag. */
  children(tag?: string): Element[] {
    const all = elementsOf(this.node[this.tag] as ParsedNode[], this.text);
    return tag === undefined ? all : all.filter((child) => child.tag === tag);
  }

  /** What stands between its children. */
  get looseText(): string {
    const nodes = this.node[this.tag] as ParsedNode[];
    return nodes.map((node) => (node["#text"] as string | undefined) ?? "").join("");
  }

  *descendants(): Generator<Element> {
    for (const child of this.children()) {
      yield child;
      yield* child.descendants();
    }
  }

  attribute(name: string): string | undefined {
    const raw = (this.node[ATTRIBUTES_KEY] as Record<string, string> | undefined)?.[`@_${name}`];
    // XML reads a literal tab or line break in a value as a space.
    return raw
      ?.replace(/[\t\n]/g, " ")
      .replace(/&(?:(#?[\w.-]+);)?/g, (written, entity?: string) => this.expand(written, entity));
  }

  required(name: string): string {
    return this.attribute(name) || this.refuse(`<${this.tag}> needs ${name}="...".`);
  }

  refuse(problem: string): never {
    throw new FileError(this.line, problem);
  }

  private expand(written: string, entity = ""): string {
    const code = /^#(\d+|x[\da-fA-F]+)$/.test(entity) ? Number(entity.replace("#", "0")) : 0;
    if (code > 0 && code <= CODE_POINT_MAX) return String.fromCodePoint(code);
    return (
      STANDARD_ENTITIES.get(entity) ??
      this.refuse(`"${written}" is not one of XML's standard entities. Write & as &amp;.`)
    );
  }
}

function elementsOf(nodes: readonly ParsedNode[], text: string): Element[] {
  return nodes.flatMap((node) => {
    const tag = Object.keys(node).find((key) => key !== ATTRIBUTES_KEY);
    return tag === undefined || tag === "#text" ? [] : [new Element(tag, node, text)];
  });
}

function checkSyntax(text: string): void {
  if (text.trim() === "")
    throw new FileError(1, "the file is empty. For no alerts, write <alerts/>.");
  for (const found of text.matchAll(/<!--[^]*?(?:-->|$)|<!DOCTYPE|\0/g)) {
    if (found[0].startsWith("<!--")) continue;
    const problem =
      found[0] === "\0"
        ? "a NUL character is not allowed in XML. Remove it."
        : "a DOCTYPE is not supported, and its entities are never expanded. Remove it.";
    throw new FileError(lineAt(text, found.index), problem);
  }
  const verdict = XMLValidator.validate(text);
  if (verdict === true) return;
  const { line, msg } = verdict.err;
  const pasted = lookalikeIn(text.split("\n")[line - 1]?.trimStart() ?? "");
  const hint = pasted ? ` The line has ${pasted}. Type a plain one in its place.` : "";
  // Where several elements are still open at the end, the validator says line 1.
  if (!msg.startsWith("Invalid '["))
    throw new FileError(line, `this is not valid XML: ${msg}${hint}`);
  const problem = `the file ends before <${msg.match(/[\w:.-]+(?=")/g)?.at(-1)}> is closed.`;
  throw new FileError(lineAt(text, text.trimEnd().length), problem);
}

/** Returns the root. Throws `FileError`. */
export function parseXml(bytes: Buffer): Element {
  const text = decodeXml(bytes);
  checkSyntax(text);
  const parser = new XMLParser({
    preserveOrder: true,
    captureMetaData: true,
    ignoreAttributes: false,
    ignoreDeclaration: true,
    ignorePiTags: true,
    processEntities: false,
    parseTagValue: false,
    trimValues: false,
    // The bulk of a live CIB.
    stopNodes: ["cib.status"],
  });
  let nodes: ParsedNode[];
  try {
    nodes = parser.parse(text) as ParsedNode[];
  } catch (error) {
    throw new Error(`this is not valid XML: ${errorMessage(error)}`, { cause: error });
  }
  const [root, second] = elementsOf(nodes, text);
  if (root === undefined) throw new FileError(1, "there is no XML element.");
  second?.refuse("there is a second top element. Put every <alert> inside one <alerts>.");
  return root;
}
