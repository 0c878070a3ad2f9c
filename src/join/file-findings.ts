/** Which mistakes in corosync.conf stand in the way of joining. */
import { checkConf, deviceFindings } from "../corosync-conf/check.js";
import { bearsOnVote, changedKeys, touches } from "../corosync-conf/rules/compare.js";
import type { ConfigLimits } from "../corosync-conf/rules/limits.js";
import { keysOf } from "./core/conf-change.js";

const HOST = /^quorum\.device\.net\.host(_.*)?$/;

/** Joining tries these on the arbitrator itself, so it knows whether they work. */
function isTried(key: string): boolean {
  return key === "totem.cluster_name" || HOST.test(key);
}

/**
 * An error that the cluster has already is a warning, unless it stops corosync or harms the vote.
 * Mending it may take a restart of every node, which joining must not demand.
 */
export function judgeFile(
  before: Buffer,
  after: Buffer,
  limits: ConfigLimits,
): { objections: string[]; warnings: string[] } {
  const file = keysOf(after);
  const edited = changedKeys(file, keysOf(before)).filter(
    (key) => bearsOnVote(key) && !isTried(key),
  );
  const harmful = deviceFindings(file, limits)
    .filter(
      ({ severity, key, failsCheck }) => severity === "error" && !(failsCheck && isTried(key)),
    )
    .map(({ key }) => key);
  const objections: string[] = [];
  const warnings: string[] = [];
  for (const found of checkConf(after, limits, "judged").findings) {
    const { severity, key, message, stopsCorosync } = found;
    const matters =
      stopsCorosync !== undefined ||
      key === "quorum.provider" ||
      harmful.includes(key) ||
      touches(edited, key);
    (severity === "error" && matters ? objections : warnings).push(
      `corosync.conf, ${key || "its text"}: ${message}`,
    );
  }
  return { objections, warnings };
}

/** Why the arbitrator's address allows no promise about the loss of a node, if it does not. */
export function doubtAboutHost(conf: Buffer, limits: ConfigLimits): string | undefined {
  return deviceFindings(keysOf(conf), limits).find(
    ({ severity, key }) => severity === "error" && HOST.test(key),
  )?.message;
}
