/** The findings about the configuration, the store and corosync, which stand until they are mended. */
import { finding, type Finding } from "../../pure/finding.js";
import { causeAndRemedy } from "../../pure/sentences.js";
import { capitalized } from "../../pure/words.js";

const ERRORS_NAMED_MAX = 8;

export const STARTING = finding(
  "critical",
  "starting",
  "Qdevice is still starting.",
  "Ask again in a moment. If this lasts, read its log and corosync's.",
);

/** `cause` is what the binding to corosync gives. */
export function detached(code: "corosyncDown" | "configInvalid", cause: string): Finding {
  const [problem, remedy] = causeAndRemedy(cause);
  return finding("critical", code, capitalized(problem), remedy || "Read corosync's log.");
}

export function noDevice(isAtWork: boolean): Finding {
  const outcome = isAtWork
    ? "Qdevice goes on with its old settings, until it restarts."
    : "So the arbitrator has no say.";
  return finding(
    "warning",
    "noDevice",
    `Corosync's configuration has no quorum device. ${outcome}`,
    "If that is meant, run `systemctl disable --now corosync-qdevice`. If not, put the device " +
      "section with its model back in corosync.conf, and run `corosync-cfgtool -R`.",
  );
}

/** Each of `errors` is a key and a message. */
export function configInvalid(errors: readonly string[], isAtWork: boolean): Finding {
  const outcome = isAtWork
    ? "Qdevice carries on as before in those settings, but would not start again."
    : "Qdevice cannot work with it.";
  return finding(
    isAtWork ? "warning" : "critical",
    "configInvalid",
    `The corosync.conf that corosync has loaded has errors. ${outcome}`,
    "Mend it until `castvote check` passes, and run `corosync-cfgtool -R`.",
    ...errors.slice(0, ERRORS_NAMED_MAX),
  );
}

/** `fault` names the store, and has its own remedy. */
export function storeUnusable(fault: string, isAtWork: boolean): Finding {
  const outcome = isAtWork
    ? "Qdevice carries on, but would not start again with its certificate store"
    : "Qdevice cannot work with its certificate store";
  return finding(
    isAtWork ? "warning" : "critical",
    "storeUnusable",
    `${outcome}. ${capitalized(fault)}`,
    "Mend the store. It is read again when it changes.",
  );
}

/** `why` follows "since". */
export function restartNeeded(
  keys: readonly string[],
  why: string,
  ...evidence: string[]
): Finding {
  return finding(
    "warning",
    "restartNeeded",
    `Qdevice has not taken up the change to ${keys.join(", ")}, since ${why}`,
    "With the same corosync.conf loaded everywhere, run `systemctl stop corosync-qdevice` on " +
      "every node, and only then `systemctl start corosync-qdevice` on each. Make sure first " +
      "that any node outside the membership is off. Quorum that rests on the vote is lost meanwhile.",
    ...evidence,
  );
}

export const WAIT_FOR_ALL_CHANGED = finding(
  "warning",
  "restartNeeded",
  "quorum.wait_for_all has changed, but corosync reads it only when it starts.",
  "While all nodes are up, run `systemctl restart corosync` on one after another.",
);
