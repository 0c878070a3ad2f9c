import type { Message } from "../../../protocol/messages.js";
import { RECOUNT_MS_MAX } from "../../../pure/ring-timing.js";
import type { Policy } from "../policy.js";
import type { Terms } from "../voting/hold.js";

/** The terms that an init or a lease echo names, within this arbitrator's limits. */
export function termsOf(message: Message, leaseMs: number, policy: Policy): Terms {
  const atMost = (ms: number | undefined, msMax: number): number | undefined =>
    ms === undefined ? undefined : Math.min(ms, msMax);
  return {
    leaseMs,
    shortHoldMs: policy.shortHolds ? atMost(message.shortHoldMs, leaseMs) : undefined,
    recountMs: atMost(message.recountMs, RECOUNT_MS_MAX),
    tokenMs: atMost(message.tokenMs, RECOUNT_MS_MAX),
  };
}
