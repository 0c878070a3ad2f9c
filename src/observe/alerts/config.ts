/** Reads Pacemaker's `<alerts>`. */
import { resolve } from "node:path";
import { ATTRIBUTES, type AlertsConfig, type Selection, type Target } from "./alert.js";
import { lookalikeIn } from "../../pure/lookalikes.js";
import { parseXml, type Element } from "./xml.js";

const TARGETS_MAX = 256;
const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_TIMESTAMP_FORMAT = "%H:%M:%S.%06N";
const META_NAMES = ["enabled", "timeout", "timestamp-format"];
const SETS = ["meta_attributes", "instance_attributes"];
const SELECTORS = ["select_nodes", "select_attributes", "select_fencing", "select_resources"];
const UNIT_MS: ReadonlyMap<string, number> = new Map(
  Object.entries({ us: 0.001, usec: 0.001, ms: 1, msec: 1, "": 1000, s: 1000, sec: 1000 }).concat(
    Object.entries({ m: 60_000, min: 60_000, h: 3_600_000, hr: 3_600_000 }),
  ),
);

/** The `<nvpair>` that counts for each name. */
type Pairs = ReadonlyMap<string, Element>;

/** NaN for what is not a duration. */
function durationMs(text: string): number {
  const iso = /^P(?=.)(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$/.exec(text);
  if (iso) {
    const unitsMs = [86_400_000, 3_600_000, 60_000, 1000];
    return unitsMs.reduce((sum, unitMs, index) => sum + unitMs * Number(iso[index + 1] ?? 0), 0);
  }
  const [, count, unit = ""] = /^\+?(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  return Number(count) * (UNIT_MS.get(unit) ?? NaN);
}

function readTimeoutMs(pair: Element | undefined): number {
  if (pair === undefined) return DEFAULT_TIMEOUT_MS;
  const text = pair.required("value").trim();
  const timeoutMs = durationMs(text);
  if (Number.isNaN(timeoutMs)) {
    pair.refuse(`timeout "${text}" is not a duration. Write one like 500ms, 30s, 2min or PT2M.`);
  }
  return Math.ceil(timeoutMs) || DEFAULT_TIMEOUT_MS;
}

function isEnabled(meta: Pairs): boolean {
  const pair = meta.get("enabled");
  if (pair === undefined) return true;
  const text = pair.required("value").trim();
  if (/^(true|on|yes|y|1)$/i.test(text)) return true;
  if (/^(false|off|no|n|0)$/i.test(text)) return false;
  return pair.refuse(`enabled is "${text}". Write true or false.`);
}

function scoreOf(set: Element): number {
  return Number(set.attribute("score")?.replace(/INFINITY/i, "1000000")) || 0;
}

class Reader {
  readonly targets: Target[] = [];
  readonly warnings = new Set<string>();
  private elementsById: Map<string, Element> | undefined;

  constructor(
    private readonly root: Element,
    private readonly folder: string,
  ) {}

  readAlerts(alerts: Element): void {
    this.expectOnly(alerts, ["alert"]);
    for (const alert of alerts.children("alert")) this.readAlert(alert);
  }

  private readAlert(alert: Element): void {
    const meta = this.metaOf(alert);
    if (!isEnabled(meta)) return;
    this.expectOnly(alert, [...SETS, "select", "recipient"]);
    const path = resolve(this.folder, alert.required("path"));
    this.expectPlain(alert, "path");
    const selection = this.selectionOf(alert);
    const variables = this.variablesOf(alert);
    const recipients = alert.children("recipient");
    for (const recipient of recipients.length > 0 ? recipients : [undefined]) {
      if (recipient) this.expectOnly(recipient, SETS);
      const ownMeta = new Map([...meta, ...(recipient ? this.metaOf(recipient) : [])]);
      if (!isEnabled(ownMeta)) continue;
      if (this.targets.length === TARGETS_MAX) {
        (recipient ?? alert).refuse(`there are more than ${TARGETS_MAX} recipients. Remove some.`);
      }
      this.targets.push({
        name: this.nameOf(alert, recipient),
        path,
        recipient: recipient?.attribute("value") ?? recipient?.required("value"),
        selection,
        timeoutMs: readTimeoutMs(ownMeta.get("timeout")),
        timestampFormat:
          ownMeta.get("timestamp-format")?.attribute("value") ?? DEFAULT_TIMESTAMP_FORMAT,
        variables: { ...variables, ...(recipient && this.variablesOf(recipient)) },
      });
    }
  }

  /** By ids, since a recipient's value may be a URL with a secret in it. */
  private nameOf(alert: Element, recipient: Element | undefined): string {
    const idOf = (element: Element): string => JSON.stringify(element.attribute("id") ?? "");
    const name = `alert ${idOf(alert)}${recipient ? `, recipient ${idOf(recipient)}` : ""}`;
    const taken = this.targets.some((target) => target.name === name);
    return taken ? `${name} (number ${this.targets.length + 1})` : name;
  }

  private selectionOf(alert: Element): Selection {
    const selects = alert.children("select");
    for (const select of selects) this.expectOnly(select, SELECTORS);
    const chosen = (tag: string): Element[] => selects.flatMap((select) => select.children(tag));
    if (SELECTORS.every((tag) => chosen(tag).length === 0)) {
      const advice =
        "this alert has no <select>, so as in Pacemaker it gets node alerts only. For votes, " +
        "heuristics and the link too, add <select><select_nodes/><select_attributes/></select>.";
      this.warn(alert, advice);
      return { nodes: true, attributes: [] };
    }
    const nodes = chosen("select_nodes").length > 0;
    const lists = chosen("select_attributes");
    for (const list of lists) this.expectOnly(list, ["attribute"]);
    const attributes = lists.flatMap((list) => list.children("attribute"));
    const names = attributes.map((attribute) => attribute.required("name"));
    if (lists.length > 0 && names.length === 0) return { nodes, attributes: "all" };
    const ours: string[] = Object.values(ATTRIBUTES);
    for (const attribute of attributes) {
      // Pacemaker may share the file, and has attributes of its own.
      const name = attribute.required("name");
      if (ours.includes(name) || !/qdevice|qnetd|castvote/i.test(name)) continue;
      this.expectPlain(attribute, "name");
      this.warn(attribute, `no alert is named "${name}". The names are ${ours.join(", ")}.`);
    }
    if (!nodes && !names.some((name) => ours.includes(name))) {
      const advice = `Select nodes, or any of the attributes ${ours.join(", ")}.`;
      this.warn(alert, `this alert selects nothing that happens here. ${advice}`);
    }
    return { nodes, attributes: names };
  }

  private metaOf(owner: Element): Pairs {
    const pairs = this.pairsOf(owner, "meta_attributes");
    for (const [name, pair] of pairs) {
      if (META_NAMES.includes(name)) continue;
      this.warn(pair, `ignoring "${name}". The meta attributes are ${META_NAMES.join(", ")}.`);
    }
    return pairs;
  }

  private variablesOf(owner: Element): Record<string, string> {
    const entries = [...this.pairsOf(owner, "instance_attributes")].map(([name, pair]) => {
      if (name.includes("=")) pair.refuse(`"${name}" cannot name a variable. Remove the "=".`);
      return [name, pair.attribute("value") ?? ""] as const;
    });
    return Object.fromEntries(entries);
  }

  /** As in Pacemaker, the set with the highest score wins, and among equals the first. */
  private pairsOf(owner: Element, tag: string): Pairs {
    const sets = owner.children(tag).map((set) => this.follow(set));
    const pairs = new Map<string, Element>();
    for (const set of sets.sort((a, b) => scoreOf(b) - scoreOf(a))) {
      const [rule] = set.children("rule");
      if (rule) {
        this.warn(rule, `<rule> is not supported, so the <${tag}> around it is ignored.`);
        continue;
      }
      this.expectOnly(set, ["nvpair"]);
      for (const written of set.children("nvpair")) {
        const pair = this.follow(written);
        const name = written.attribute("name") || pair.required("name");
        const isSet = (pair.attribute("value") ?? "#default") !== "#default";
        if (isSet && !pairs.has(name)) pairs.set(name, pair);
      }
    }
    return pairs;
  }

  private follow(element: Element): Element {
    const id = element.attribute("id-ref");
    if (id === undefined) return element;
    this.elementsById ??= new Map(
      [...this.root.descendants()]
        .filter(({ tag }) => tag === "nvpair" || SETS.includes(tag))
        .map((found) => [`${found.tag} ${found.attribute("id") ?? ""}`, found]),
    );
    return (
      this.elementsById.get(`${element.tag} ${id}`) ??
      element.refuse(`no <${element.tag}> has the id "${id}". Copy it here, or give the whole CIB.`)
    );
  }

  private expectPlain(element: Element, name: string): void {
    const value = element.required(name);
    const stray = lookalikeIn(value) ?? (value !== value.trim() && "a space at one end");
    if (stray) this.warn(element, `the ${name} "${value}" has ${stray}. Type it again.`);
  }

  private expectOnly(parent: Element, tags: readonly string[]): void {
    if (/^\s*(#|\/\/)/m.test(parent.looseText)) {
      const problem = `<${parent.tag}> has a line with # or //, which hides nothing in XML.`;
      this.warn(parent, `${problem} Put a comment between <!-- and -->.`);
    }
    const stray = parent.children().find(({ tag }) => !tags.includes(tag));
    stray?.refuse(
      `<${stray.tag}> is not supported in <${parent.tag}>. Use <${tags.join(">, <")}>.`,
    );
  }

  private warn(element: Element, text: string): void {
    this.warnings.add(`line ${element.line}: ${text}`);
  }
}

/** An agent's relative path starts at `folder`. Throws with the line of the first mistake. */
export function readAlertsConfig(bytes: Buffer, folder: string): AlertsConfig {
  const root = parseXml(bytes);
  if (!["cib", "configuration", "alerts"].includes(root.tag)) {
    root.refuse(`the top element is <${root.tag}>. It must be <alerts>, <configuration> or <cib>.`);
  }
  const within =
    (tag: string) =>
    (element: Element): Element[] =>
      element.tag === tag || element.tag === "alerts" ? [element] : element.children(tag);
  const reader = new Reader(root, folder);
  const configurations = [root].flatMap(within("configuration"));
  for (const alerts of configurations.flatMap(within("alerts"))) reader.readAlerts(alerts);
  for (const { tag, line } of configurations.flatMap((it) => it.children())) {
    if (tag === "alerts" || tag.toLowerCase() !== "alerts") continue;
    reader.warnings.add(`line ${line}: <${tag}> is ignored. Write <alerts>, in lower case.`);
  }
  if (reader.targets.length === 0) reader.warnings.add("no alert is enabled, so none is sent.");
  return { targets: reader.targets, warnings: [...reader.warnings] };
}
