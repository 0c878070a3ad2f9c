/** Tells whether the paths all lead to one arbitrator. */
import type { QdeviceEvent } from "../events.js";
import type { Path, Run } from "./path.js";

/** What all paths together know of a run. */
function lifeOf({ id }: Run, paths: readonly Path[]): Run {
  const runs = paths.flatMap(({ run }) => (run && run.id === id ? run : []));
  return {
    id,
    firstAnsweredMs: Math.min(...runs.map((run) => run.firstAnsweredMs)),
    lastAskedMs: Math.max(...runs.map((run) => run.lastAskedMs)),
  };
}

/** A restart changes the id too. But then the old run ends before the new one starts. */
function overlap(a: Run, b: Run): boolean {
  return a.firstAnsweredMs < b.lastAskedMs && b.firstAnsweredMs < a.lastAskedMs;
}

/** Brings the trust in a path up to date. The best-ranked path that can tell decides. */
function judge(path: Path, paths: readonly Path[]): void {
  const { run } = path;
  if (run === undefined) return;
  if (!path.primary && path.trust !== "foreign") {
    const hostGivesNoId = paths.some(
      (p) => p.primary && p.usable && p.run && p.run.id === undefined,
    );
    if (run.id === undefined || hostGivesNoId) path.trust = "anonymous";
    else if (path.trust === "anonymous") path.trust = "uncompared";
  }
  if (!path.primary && run.id === undefined) return;
  for (const better of paths.slice(0, paths.indexOf(path))) {
    if (better.run === undefined || !better.usable) continue;
    if (better.run.id === run.id) {
      if (better.trust === "trusted" || better === path.rival) path.trust = better.trust;
      return;
    }
    if (overlap(lifeOf(run, paths), lifeOf(better.run, paths))) {
      path.trust = "foreign";
      path.rival = better;
      return;
    }
  }
}

/** When `host` named two arbitrators and drops the one that was in use, the other is the one. */
export function forgetUnlistedRivals(paths: readonly Path[]): void {
  if (paths.some(({ primary, usable }) => primary && usable)) return;
  for (const path of paths) {
    if (path.primary && path.rival && !paths.includes(path.rival)) {
      path.trust = "trusted";
      path.rival = undefined;
    }
  }
}

/** Why a path is not used, or is used with a doubt. */
export function doubtAbout({ trust, endpoint, source, rival }: Path): string | undefined {
  switch (trust) {
    case "foreign":
      return (
        `${endpoint} and ${rival?.endpoint} are TWO DIFFERENT ARBITRATORS, which could each make ` +
        `a half of the cluster quorate. ${endpoint} is not used until they answer as one. ` +
        `Stop the second qnetd, or correct ${source.key} or its DNS records.`
      );
    case "anonymous":
      return (
        `${endpoint} is not used: an arbitrator that gives no id cannot be shown to be the one at ` +
        `quorum.device.net.host. Run castvote's qnetd, or remove ${source.key}.`
      );
    case "uncompared":
      return (
        `${endpoint} has not been compared with quorum.device.net.host, because the two have not ` +
        "both answered yet. Make sure that they lead to the same qnetd."
      );
    case "trusted":
      return undefined;
  }
}

/** Judges every path, best first, and returns the changes that are worth telling. */
export function compare(paths: readonly Path[]): QdeviceEvent[] {
  return paths.flatMap((path): QdeviceEvent | [] => {
    const before = path.trust;
    judge(path, paths);
    const { trust, endpoint, usable } = path;
    if (trust === before || (usable && before === "uncompared")) return [];
    const level = usable ? "notice" : trust === "foreign" ? "error" : "warn";
    const message = doubtAbout(path) ?? `${endpoint} now leads to the same arbitrator as the rest.`;
    return { type: "path", level, message, endpoint };
  });
}

/** Whether two usable paths gave different ids, and it is still open if that was a restart. */
export function unsettled(a: Path, b: Path): boolean {
  return [a, b].every((path) => path.usable && path.health === "up") && a.run?.id !== b.run?.id;
}
