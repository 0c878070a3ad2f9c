/** Totem's timers, as corosync works them out from a file, and the bounds that it sets them. */
import type { RingTiming } from "../../../pure/ring-timing.js";
import { UINT32_MAX } from "../../../pure/setting-table.js";
import { type KeyReader, parseInteger } from "../key-reader.js";
import { type Layout, membersOn } from "./layout.js";

/** Three ticks of a 100 Hz clock. */
const TIMER_MS_MIN = 30;
const HOLD_MS_MIN = 14;
const LOSSES = "token_retransmits_before_loss_const";

/** Corosync adds an id while it walks a node's keys, and so meets one with only an address twice. */
function countMembers({ cmap }: KeyReader, layout: Layout): number {
  const described = new Set(
    [...cmap.keys()].flatMap((key) => /^nodelist\.node\.\d+(?=\.[^r])/.exec(key) ?? []),
  );
  return membersOn(layout, 0).reduce((sum, { block }) => sum + (described.has(block) ? 1 : 2), 0);
}

export function checkTiming(keys: KeyReader, layout: Layout): RingTiming {
  const memberCount = countMembers(keys, layout);
  const written = (name: string): number | undefined =>
    parseInteger(keys.cmap.get(`totem.${name}`) ?? "", 0, UINT32_MAX);
  // To corosync, a timer of 0 is one that is not set.
  const timer = (name: string, fallback: number): number => written(name) || Math.floor(fallback);

  const addedMs = Math.max(memberCount - 2, 0) * (written("token_coefficient") ?? 650);
  const tokenMs = (timer("token", 3000) + addedMs) % 2 ** 32;
  const consensusMs = timer("consensus", Math.fround(1.2 * tokenMs));
  const joinMs = timer("join", 50);
  const tries = timer(LOSSES, 4) + 0.2;

  const atLeast = (name: string, valueMs: number, minMs: number, why = ""): void => {
    if (valueMs >= minMs) return;
    const message = `This is in milliseconds, and comes to ${valueMs}. Set it to ${minMs} or more${why}.`;
    keys.refuse(`totem.${name}`, message);
  };
  for (const name of ["max_network_delay", "token_retransmit", "join", "merge", "downcheck"]) {
    atLeast(name, timer(name, TIMER_MS_MIN), TIMER_MS_MIN);
  }
  atLeast("hold", timer("hold", HOLD_MS_MIN), HOLD_MS_MIN);
  if (written("token_retransmit")) atLeast("token", tokenMs, TIMER_MS_MIN);
  else {
    const why = `, to leave ${TIMER_MS_MIN} ms for each of the tries in ${LOSSES}`;
    atLeast("token", tokenMs, Math.ceil(TIMER_MS_MIN * tries), why);
  }
  if (written("consensus")) atLeast("consensus", consensusMs, TIMER_MS_MIN);
  if (consensusMs < joinMs && !keys.refused("totem.token")) {
    keys.refuse(
      written("consensus") ? "totem.consensus" : "totem.join",
      `The consensus timeout (${consensusMs} ms) may not be under join (${joinMs} ms). Raise consensus, or lower join.`,
    );
  }
  if ((written("token_warning") ?? 0) > 100) {
    keys.refuse("totem.token_warning", "This is a percentage of token. Set it from 0 to 100.");
  }
  return { tokenMs, consensusMs };
}
