/** Compares what corosync logged during one step under stock and under castvote. */
import { seconds } from "../report.js";
import { flavourOf } from "./cluster.js";
import { type Exception, exceptionFor, type History } from "./exceptions.js";
import type { Step } from "./plan.js";
import type { Comparison, Difference, NodeRecord, StepRecord } from "./records.js";

export interface Judged extends Difference {
  /** Without one, this is a finding. */
  readonly exception: Exception | undefined;
}

function numbersOf({ nodes }: StepRecord, test: (node: NodeRecord) => boolean): number[] {
  return nodes.filter(test).map(({ number }) => number);
}

export function quorateBefore(record: StepRecord): string {
  return numbersOf(record, (node) => node.quorateBefore).join();
}

/** Once the labs have chosen different sides, one operation means different things to them. */
export function beganAlike({ stock, ours }: Comparison): boolean {
  return quorateBefore(stock) === quorateBefore(ours);
}

function differencesOf(step: Step, comparison: Comparison, waitMs: number): Difference[] {
  const { stock, ours } = comparison;
  const differences: Difference[] = [];
  const working = stock.nodes.filter(({ atWork }) => atWork);
  const lateByNode = working.flatMap(({ number, idleMs }) =>
    ours.nodes.filter((node) => node.number === number).map((node) => node.idleMs - idleMs),
  );
  const lateMs = Math.max(0, ...lateByNode);
  const add = (kind: Difference["kind"], text: string) => differences.push({ kind, text, lateMs });

  if (ours.doubleQuorumMs > 0) {
    add("double quorum", `two halves were quorate for ${seconds(ours.doubleQuorumMs)}`);
  }
  for (const node of new Set(ours.ended)) {
    if (flavourOf(step.after, node) !== "castvote") continue;
    add("ended", `node ${node}'s daemon ended by itself`);
  }

  const stayed = numbersOf(ours, (node) => node.stayedQuorate);
  const lost = numbersOf(stock, (node) => node.stayedQuorate && !stayed.includes(node.number));
  const votes = ({ nodes }: StepRecord) => nodes.filter((node) => node.atWork && node.hasVote);
  if (working.length > 0 && !ours.nodes.some(({ atWork }) => atWork)) {
    add("no quorum", "the step ended with a quorate side under stock, and none under castvote");
  } else if (votes(stock).length > 0 && votes(ours).length === 0) {
    add(
      "no vote",
      "the quorate side ended with the vote under stock, and without it under castvote",
    );
  } else if (beganAlike(comparison) && lost.length > 0) {
    const idle = lateMs > 0 ? `, and was out of work for ${seconds(lateMs)} longer` : "";
    add("lost quorum", `{${lost.join()}} lost quorum that it kept under stock${idle}`);
  } else if (beganAlike(comparison) && lateMs > waitMs) {
    add("late", `back at work ${seconds(lateMs)} later than under stock`);
  }
  return differences;
}

/** `waitMs` is how much later than stock castvote may be back at work. */
export function judge(comparison: Comparison, history: History, waitMs: number): Judged[] {
  return differencesOf(history.step, comparison, waitMs).map((difference) => ({
    ...difference,
    exception: exceptionFor(difference, comparison, history, waitMs),
  }));
}
