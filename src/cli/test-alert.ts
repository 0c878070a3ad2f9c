/** `castvote test-alert`. The daemon calls the agents, so they run as they would in an outage. */
import { socketsOf } from "../control/inquiry-commands.js";
import { brokenOff, EXIT, onEachDaemon, parseReply, replyLines } from "../control/inquiry.js";
import type { TrialPlan } from "../control/test-alert.js";
import type { Outcome } from "../observe/alerts/trial.js";
import { escapedLines } from "../observe/log/format.js";
import { counted } from "../pure/words.js";
import { WorkQueue } from "../runtime/work-queue.js";

const NO_TEST =
  "cannot send a test alert. It is stock corosync-qnetd or corosync-qdevice, which has no alerts, " +
  "or an earlier castvote. Restart it if castvote has been upgraded.";

function planLines({ daemon, file, recipients, callsAhead }: TrialPlan): string[] {
  if (file === null) {
    return [
      `${daemon} runs without --alerts, so it sends no alerts.`,
      "Add --alerts FILE to its options, and restart it.",
    ];
  }
  if (recipients === 0) {
    return [
      `${daemon} found no enabled alert in ${file}, so it sends none.`,
      "Add one, and send the daemon SIGHUP.",
    ];
  }
  const ahead = `It may have to wait for ${counted(callsAhead, "earlier call")}.`;
  return [
    `${daemon} is sending a test alert to ${counted(recipients, "recipient")}, ` +
      `by ${file} as it was last read.`,
    ...(callsAhead > 0 ? [ahead] : []),
  ];
}

function outcomeLines({ name, path, failure, remedy, output }: Outcome): string[] {
  const printed = output === "" ? [] : output.split(/\r?\n/).map((line) => `| ${line}`);
  const what = `${failure ?? "exited with 0"}.${output && " It printed:"}`;
  return [
    `${failure === null ? "ok    " : "FAILED"} ${name}`,
    ...[`${path} ${what}`, ...printed, ...(remedy ? [remedy] : [])].map((it) => `       ${it}`),
  ];
}

function show(lines: readonly string[]): void {
  process.stdout.write(escapedLines(lines));
}

/** Whether there is a recipient, and every call went well. */
async function testDaemon(socketFile: string): Promise<boolean> {
  let plan: TrialPlan | undefined;
  const outcomes: Outcome[] = [];
  for await (const line of replyLines(socketFile, "test-alert", NO_TEST)) {
    if (line === "") continue;
    const reply = parseReply(line, socketFile);
    if (plan === undefined) {
      plan = reply as TrialPlan;
      show(planLines(plan));
    } else {
      outcomes.push(reply as Outcome);
      show(outcomeLines(reply as Outcome));
    }
  }
  if (outcomes.length !== plan?.recipients) throw brokenOff(socketFile);
  if (outcomes.length === 0) return false;
  const failed = outcomes.filter(({ failure }) => failure !== null).length;
  show([
    failed > 0
      ? `${failed} of ${counted(outcomes.length, "call")} failed.`
      : "No agent failed. Now check that the test has arrived.",
  ]);
  return failed === 0;
}

export async function testAlert(options: { socket?: string }): Promise<number> {
  const passes: boolean[] = [];
  // One daemon after the other, so that their lines do not mix.
  const queue = new WorkQueue();
  const [failure] = await onEachDaemon(socketsOf(options), async (socketFile) => {
    passes.push(await queue.run(() => testDaemon(socketFile)));
  });
  return passes.includes(false) ? EXIT.trouble : (failure?.exitCode ?? EXIT.ok);
}
