/** The daemon's end of `castvote test-alert`: lines of JSON, first the plan and then each outcome. */
import type { Alerts } from "../observe/alerts/alerts.js";
import type { Outcome } from "../observe/alerts/trial.js";
import { versionedLine } from "../observe/snapshot/snapshot.js";
import type { Command } from "./server.js";

/** An empty line this often tells a slow agent from a frozen daemon. */
const SILENCE_MS_MAX = 10_000;

export interface TrialPlan {
  readonly daemon: string;
  /** Null without `--alerts`. */
  readonly file: string | null;
  readonly recipients: number;
  readonly callsAhead: number;
}

function lineOf(content: TrialPlan | Outcome): string {
  return versionedLine(content);
}

export function testAlertCommand(alerts: Alerts | undefined): Command {
  return async function* () {
    const trial = alerts?.beginTrial();
    const { recipients = 0, callsAhead = 0 } = trial ?? {};
    try {
      yield lineOf({ daemon: process.title, file: alerts?.file ?? null, recipients, callsAhead });
      for (let told = 0; trial && told < recipients;) {
        const outcomes = await trial.take(SILENCE_MS_MAX);
        told += outcomes.length;
        yield outcomes.map(lineOf).join("") || "\n";
      }
    } finally {
      if (trial) alerts?.endTrial(trial);
    }
  };
}
