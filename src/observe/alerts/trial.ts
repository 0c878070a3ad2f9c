/** One test alert on its way to every recipient. */
import { EventEmitter, once } from "node:events";
import { hostname } from "node:os";
import { TEST_ATTRIBUTE, type Alert, type Target } from "./alert.js";
import type { Verdict } from "./verdict.js";

/** It holds no recipient's value, which may be a URL with a secret in it. */
export interface Outcome extends Verdict {
  readonly name: string;
  readonly path: string;
}

/** An attribute of its own, so that no agent takes it for news of a node or a vote. */
export function testAlert(): Alert {
  return {
    kind: "attribute",
    name: TEST_ATTRIBUTE,
    value: "TEST",
    cluster: "TEST",
    nodeId: 0,
    nodeName: hostname(),
    verified: true,
    reason: "This is only a test, sent with castvote test-alert. Nothing has happened.",
  };
}

export class Trial {
  readonly recipients: number;
  private readonly awaited: Map<string, Target>;
  private readonly unread: Outcome[] = [];
  private readonly news = new EventEmitter();

  constructor(
    targets: readonly Target[],
    /** How many calls were waiting or running when it began. */
    readonly callsAhead: number,
  ) {
    this.recipients = targets.length;
    this.awaited = new Map(targets.map((target) => [target.name, target]));
  }

  note({ name, path }: Target, verdict: Verdict): void {
    if (!this.awaited.delete(name)) return;
    this.unread.push({ name, path, ...verdict });
    this.news.emit("outcome");
  }

  /** After a reload, which drops what waits for the recipients that are gone. */
  keepOnly(targets: readonly Target[]): void {
    for (const target of this.awaited.values()) {
      if (targets.some(({ name }) => name === target.name)) continue;
      const failure = "was taken out of the alerts file during the test";
      this.note(target, { failure, remedy: "Run the test again.", output: "" });
    }
  }

  /** The outcomes since the last call. Waits for one, but gives none after `waitMsMax`. */
  async take(waitMsMax: number): Promise<Outcome[]> {
    if (this.unread.length === 0) {
      const signal = AbortSignal.timeout(waitMsMax);
      await once(this.news, "outcome", { signal }).catch(() => undefined);
    }
    return this.unread.splice(0);
  }
}
