/** The change to a file, for a person to read. */

const CONTEXT_LINES = 2;
/** How far apart two files may get before their next common line. Our own edits stay well under it. */
const REACH_LINES = 256;

/** How many lines to skip in each, to reach the nearest that they share. */
function nextCommon(
  old: readonly string[],
  next: readonly string[],
  at: number,
  to: number,
): [number, number] {
  for (let distance = 0; distance <= REACH_LINES; distance++) {
    for (let removed = distance; removed >= 0; removed--) {
      const [a, b] = [at + removed, to + distance - removed];
      // A lone brace is everywhere, so the line after it must agree too.
      const isShared =
        old[a] === next[b] &&
        (distance === 0 || /\w/.test(old[a] ?? "") || old[a + 1] === next[b + 1]);
      if (a <= old.length && b <= next.length && isShared) return [removed, distance - removed];
    }
  }
  return [old.length - at, next.length - to];
}

/** Each line starts with "-", "+" or a space. A key that may be near the change is not shown. */
export function diffLines(before: Buffer, after: Buffer): string[] {
  const linesOf = (bytes: Buffer): string[] => bytes.toString().trimEnd().split(/\r?\n/);
  const [old, next] = [linesOf(before), linesOf(after)];
  const all: string[] = [];
  for (let [at, to] = [0, 0]; at < old.length || to < next.length;) {
    const [removed, added] = nextCommon(old, next, at, to);
    all.push(...old.slice(at, (at += removed)).map((line) => `- ${line}`));
    all.push(...next.slice(to, (to += added)).map((line) => `+ ${line}`));
    if (at < old.length) all.push(`  ${old[at]}`);
    [at, to] = [at + 1, to + 1];
  }
  const isNear = (index: number): boolean =>
    all
      .slice(Math.max(0, index - CONTEXT_LINES), index + CONTEXT_LINES + 1)
      .some((line) => line[0] !== " ");
  const lastShown = all.findLastIndex((_, index) => isNear(index));
  return all.flatMap((line, index) => {
    if (isNear(index)) return line.replace(/^(.\s+key\s*:).*/, "$1 (hidden)");
    return index > 0 && index < lastShown && isNear(index - 1) ? "  ..." : [];
  });
}
