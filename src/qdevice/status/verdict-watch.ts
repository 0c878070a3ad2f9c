/** Tells the log and the alerts of each lasting change in the node's verdict. */
import type { Health, NodeSnapshot } from "../../observe/snapshot/snapshot.js";
import { findingInWords } from "../../pure/finding.js";
import type { QdeviceEvent } from "../core/events.js";

/**
 * Corosync sends no word when another node's daemon stops, so it is asked. A verdict must stand
 * for two looks, which a restart of that daemon or an ordinary handover does not.
 */
const LOOK_INTERVAL_MS = 2500;

const LEVELS = { down: "error", atRisk: "warn", unknown: "warn", ok: "info" } as const;

function keyOf({ level, summary, findings }: Health): string {
  return [level, summary, ...findings.map(({ code }) => code)].join();
}

export class VerdictChanges {
  private seenKey: string | undefined;
  private toldKey: string | undefined;

  look(health: Health): QdeviceEvent | undefined {
    const { level, summary, findings } = health;
    const [key, seenKey] = [keyOf(health), this.seenKey];
    this.seenKey = key;
    if (key !== seenKey || key === this.toldKey) return undefined;
    // A slow start is no news, and whatever holds it up has a line of its own.
    if (findings[0]?.code === "starting") return undefined;
    const isFirst = this.toldKey === undefined;
    this.toldKey = key;
    const cause = findings.find(({ severity }) => severity !== "note");
    if (isFirst && cause === undefined) return undefined;
    const message = cause ? `${summary} ${findingInWords(cause)}` : summary;
    return {
      type: "verdict",
      level: cause ? LEVELS[level] : "info",
      message,
      remedy: cause?.remedy,
      verdict: level,
      findings,
    };
  }
}

/** Returns the way to stop. */
export function watchVerdict(
  snapshot: () => Promise<NodeSnapshot>,
  publish: (event: QdeviceEvent) => void,
): () => void {
  const changes = new VerdictChanges();
  let stopped = false;
  const look = async (): Promise<void> => {
    const event = changes.look((await snapshot()).health);
    if (event && !stopped) publish(event);
  };
  const timer = setInterval(() => void look(), LOOK_INTERVAL_MS).unref();
  return () => {
    stopped = true;
    clearInterval(timer);
  };
}
