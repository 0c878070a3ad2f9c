/** Works out, from what the nodes have, the one corosync.conf that all are to get. */
import { formatFinding } from "../corosync-conf/check.js";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { bearsOnVote, differences } from "../corosync-conf/rules/compare.js";
import { parseConfigVersion } from "../corosync-conf/rules/device.js";
import { parseConf } from "../corosync-conf/text/parse.js";
import { EDITED_KEY, keysOf, VERSION_KEY } from "./core/conf-change.js";
import { type Cluster, confOf, labelOf, type Peer, type Survey } from "./core/survey.js";
import { about, object } from "./crew/crew.js";

const DIFFERENCES_NAMED_MAX = 4;

export interface Situation {
  readonly cluster: Cluster;
  /** Of the nodes that this run knows of. */
  readonly surveys: ReadonlyMap<Peer, Survey>;
  readonly before: Buffer;
  readonly after: Buffer;
  /** On all those nodes, the file and the running corosync are as they should be already. */
  readonly isSettled: boolean;
}

export type Edit = (survey: Survey, cluster: Cluster) => Buffer;

function keysThatDiffer(a: CmapSnapshot, b: CmapSnapshot): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((key) => a.get(key) !== b.get(key));
}

/** The keys by which two files mean different things. Their versions may differ. */
export function keysApart(a: CmapSnapshot, b: CmapSnapshot): string[] {
  return keysThatDiffer(a, b).filter((key) => key !== VERSION_KEY);
}

/** Whether corosync runs with this file's quorum device, as far as can be seen. */
export function hasLoaded({ keys }: Survey, conf: Buffer): boolean {
  return (
    keys === null ||
    !keysThatDiffer(new Map(keys), keysOf(conf)).some((key) => EDITED_KEY.test(key))
  );
}

function versionOf(keys: CmapSnapshot): bigint {
  return parseConfigVersion(keys.get(VERSION_KEY) ?? "") ?? 0n;
}

/** The reload would put any other change in force along with ours. */
function pendingChanges({ keys }: Survey, after: Buffer): string[] {
  if (keys === null) return [];
  const [file, running] = [keysOf(after), new Map(keys)];
  const isCompared = (key: string): boolean => {
    if (key === VERSION_KEY) return versionOf(file) < versionOf(running);
    // A survey has no faithful copy of it.
    if (key === "totem.key") return false;
    return key.startsWith("totem.") || (bearsOnVote(key) && !EDITED_KEY.test(key));
  };
  const found = differences(file, running, isCompared).slice(0, DIFFERENCES_NAMED_MAX);
  if (found.length === 0) return [];
  return [
    `its corosync.conf has changes that are not in force. ${found.join(" ")} Undo them, or put them in force first: with "corosync-cfgtool -R", or for a key that corosync reads only at its start, with a restart.`,
  ];
}

/** A reload also reads the key file again, and nodes with different keys would part. */
function keyObjections(surveys: ReadonlyMap<Peer, Survey>, file: CmapSnapshot): string[] {
  const isOn = (key: string): boolean => (file.get(key) ?? "none") !== "none";
  const usesKey = file.get("totem.secauth") === "on" || isOn("totem.crypto_hash");
  const [first, ...others] = [...surveys].filter(([, { keyFileHash }]) => keyFileHash !== null);
  if (!usesKey || file.has("totem.key") || first === undefined) return [];
  return others
    .filter(([, { keyFileHash }]) => keyFileHash !== first[1].keyFileHash)
    .map(([peer]) =>
      about(
        peer,
        `its corosync key file differs from that of ${labelOf(first[0])}, so a reload would split the cluster. Give every node the same one.`,
      ),
    );
}

export function assess(
  cluster: Cluster,
  surveys: ReadonlyMap<Peer, Survey>,
  edit: Edit,
  confFile: string,
): Situation {
  object(
    [...surveys].flatMap(([peer, survey]) => {
      const { cmap, findings } = parseConf(confOf(survey));
      return cmap ? [] : findings.map((finding) => about(peer, formatFinding(confFile, finding)));
    }),
  );
  const drafts = [...surveys].map(([peer, survey]) => {
    const after = edit(survey, cluster);
    return { peer, survey, before: confOf(survey), after, keys: keysOf(after) };
  });
  // A run that was cut short can leave the versions apart, and none may go back.
  const [base] = drafts.toSorted(
    (a, b) => Number(versionOf(b.keys) - versionOf(a.keys)) || a.peer.id - b.peer.id,
  );
  if (base === undefined) throw new Error("No node was surveyed.");
  const isSettled = drafts.every(
    ({ survey, before, after }) => before.equals(after) && hasLoaded(survey, after),
  );
  const objections = drafts.flatMap(({ peer, survey, keys }) => {
    const apart = keysApart(keys, base.keys);
    if (apart.length === 0)
      return pendingChanges(survey, base.after).map((text) => about(peer, text));
    const named = apart.slice(0, DIFFERENCES_NAMED_MAX).join(", ");
    return about(
      peer,
      `its corosync.conf differs from that of ${labelOf(base.peer)}, in ${named}. Give every node the same file.`,
    );
  });
  if (!isSettled) object([...objections, ...keyObjections(surveys, base.keys)]);
  const before = drafts.find((it) => !it.before.equals(it.after))?.before ?? base.before;
  return {
    cluster,
    surveys,
    before: base.before.equals(base.after) ? before : base.before,
    after: base.after,
    isSettled,
  };
}
