/** What the daemons have to tell, and to whom the alerts file says to tell it. */

export const ATTRIBUTES = {
  vote: "qdevice-vote",
  heuristics: "qdevice-heuristics",
  link: "qdevice-link",
  conflict: "qdevice-conflict",
  register: "qnetd-register",
  /** Sent by the member of a group that takes over. Its value is that member's address. */
  owner: "qnetd-owner",
  /** Its value is the code of a critical finding that appears, or `CODE-cleared` at its end. */
  finding: "castvote-finding",
} as const;

/** Every recipient gets this one, whatever it selects. */
export const TEST_ATTRIBUTE = "castvote-test";

export type AttributeName = (typeof ATTRIBUTES)[keyof typeof ATTRIBUTES] | typeof TEST_ATTRIBUTE;

export interface Subject {
  readonly cluster: string;
  readonly nodeId: number;
  readonly nodeName: string;
  /** False when the cluster's name is only what a peer says. */
  readonly verified: boolean;
}

export type Alert = Subject & { readonly reason: string } & (
    | { readonly kind: "node"; readonly state: "member" | "lost" }
    | { readonly kind: "attribute"; readonly name: AttributeName; readonly value: string }
  );

/** Turns one daemon's events into alerts. It has no timer or clock of its own. */
export interface Translator<Event> {
  step(event: Event, nowMs: number): Alert[];
  /** When `wake` is next due, for a translator that holds alerts back. */
  readonly wakeAtMs?: number;
  wake?(nowMs: number): Alert[];
}

export interface Selection {
  readonly nodes: boolean;
  readonly attributes: "all" | readonly string[];
}

/** One agent with one of its recipients. */
export interface Target {
  /** For the log. Unique in a file, and the same after a reload. */
  readonly name: string;
  readonly path: string;
  readonly recipient: string | undefined;
  readonly selection: Selection;
  readonly timeoutMs: number;
  readonly timestampFormat: string;
  readonly variables: Readonly<Record<string, string>>;
}

export interface AlertsConfig {
  readonly targets: readonly Target[];
  readonly warnings: readonly string[];
}

export function selects({ nodes, attributes }: Selection, alert: Alert): boolean {
  if (alert.kind === "node") return nodes;
  return alert.name === TEST_ATTRIBUTE || attributes === "all" || attributes.includes(alert.name);
}
