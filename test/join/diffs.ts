/** Judges a diff as a reader would: by applying it. */

const GAP = "  ...";

function linesOf(bytes: Buffer): string[] {
  return bytes.toString().trimEnd().split(/\r?\n/);
}

/** Whether its hunks, each put somewhere after the one before, turn one file into the other. */
export function isTrueDiff(diff: readonly string[], before: Buffer, after: Buffer): boolean {
  const [old, next] = [linesOf(before), linesOf(after)];
  const hunks: string[][] = [[]];
  for (const line of diff) {
    if (line === GAP) hunks.push([]);
    else if (/^[-+ ] /.test(line)) hunks.at(-1)!.push(line);
    else return false;
  }
  const fits = (index: number, at: number, to: number): boolean => {
    const hunk = hunks[index];
    if (hunk === undefined) return old.slice(at).join("\n") === next.slice(to).join("\n");
    const side = (other: string) => hunk.filter((it) => it[0] !== other).map((it) => it.slice(2));
    const [was, is] = [side("+"), side("-")];
    for (; ; at++, to++) {
      const isHere =
        was.every((line, n) => old[at + n] === line) &&
        is.every((line, n) => next[to + n] === line);
      if (isHere && fits(index + 1, at + was.length, to + is.length)) return true;
      if (at >= old.length || old[at] !== next[to]) return false;
    }
  };
  return fits(0, 0, 0);
}
