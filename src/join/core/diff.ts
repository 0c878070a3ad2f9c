/** The change to a file, for a person to read. */

const CONTEXT_LINES = 2;
/** The key that encrypts the cluster's traffic, even where it is commented out. */
const SECRET = /^(.[\s#]+(?:totem\.)?key\s*:)[^]*/;
/** Bounds the search. Our edits may remove any number of lines, but add far fewer than this. */
const DETOURS_MAX = 128;

/** Lines that two files share, from a place in each. */
interface Stretch {
  readonly at: number;
  readonly to: number;
  readonly length: number;
}

interface Route {
  /** How far it has come in the longer file. */
  readonly to: number;
  readonly last: (Stretch & { readonly earlier: Route["last"] }) | undefined;
}

/**
 * As many shared lines as there can be, since a greedy match loses its way among braces and then
 * shows nodes as changed. This is the O(NP) search of Wu, Manber, Myers and Miller.
 */
function sharedStretches(short: readonly string[], long: readonly string[]): Stretch[] {
  if (short.length > long.length)
    return sharedStretches(long, short).map(({ at, to, length }) => ({ at: to, to: at, length }));
  const surplus = long.length - short.length;
  /** The best route for each lead of the longer file over the shorter. */
  const routes = new Map<number, Route>();
  const extend = (lead: number): Route => {
    const none: Route = { to: -1, last: undefined };
    const [below, above] = [routes.get(lead - 1) ?? none, routes.get(lead + 1) ?? none];
    const to = Math.max(below.to + 1, above.to);
    const earlier = (to === above.to ? above : below).last;
    let length = 0;
    while (to + length < long.length && short[to + length - lead] === long[to + length]) length++;
    const last = length > 0 ? { at: to - lead, to, length, earlier } : earlier;
    const route = { to: to + length, last };
    routes.set(lead, route);
    return route;
  };
  for (let detours = 0; detours <= DETOURS_MAX; detours++) {
    for (let lead = -detours; lead < surplus; lead++) extend(lead);
    for (let lead = surplus + detours; lead > surplus; lead--) extend(lead);
    const { to, last } = extend(surplus);
    if (to < long.length) continue;
    const stretches: Stretch[] = [];
    for (let stretch = last; stretch; stretch = stretch.earlier) stretches.push(stretch);
    return stretches.reverse();
  }
  return [];
}

/** Each line starts with "-", "+" or a space. A key that may be near the change is not shown. */
export function diffLines(before: Buffer, after: Buffer): string[] {
  const linesOf = (bytes: Buffer): string[] => bytes.toString().trimEnd().split(/\r?\n/);
  const [old, next] = [linesOf(before), linesOf(after)];
  const all: string[] = [];
  const end = { at: old.length, to: next.length, length: 0 };
  let [oldDone, nextDone] = [0, 0];
  for (const { at, to, length } of [...sharedStretches(old, next), end]) {
    for (const line of old.slice(oldDone, at)) all.push(`- ${line}`);
    for (const line of next.slice(nextDone, to)) all.push(`+ ${line}`);
    for (const line of old.slice(at, at + length)) all.push(`  ${line}`);
    [oldDone, nextDone] = [at + length, to + length];
  }
  const isNear = (index: number): boolean =>
    all
      .slice(Math.max(0, index - CONTEXT_LINES), index + CONTEXT_LINES + 1)
      .some((line) => line[0] !== " ");
  const lastShown = all.findLastIndex((_, index) => isNear(index));
  return all.flatMap((line, index) => {
    if (isNear(index)) return line.replace(SECRET, "$1 (hidden)");
    return index > 0 && index < lastShown && isNear(index - 1) ? "  ..." : [];
  });
}
