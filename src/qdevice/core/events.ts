import type { BaseEvent, CertificateEvent } from "../../pure/event.js";
import type { Finding } from "../../pure/finding.js";
import type { Heuristics } from "../../protocol/values.js";

export type QdeviceEvent =
  | CertificateEvent
  | (BaseEvent & { type: "corosync"; attached: boolean })
  | (BaseEvent & { type: "config" })
  | (BaseEvent & { type: "ring"; ringId: string; members: readonly number[] })
  | (BaseEvent & { type: "link"; connected: boolean })
  /** News of one path to the arbitrator. */
  | (BaseEvent & { type: "path"; endpoint: string })
  /** The connection works, but protects less than it could. */
  | (BaseEvent & { type: "caution" })
  /** Corosync has taken a poll that differs from the one before. */
  | (BaseEvent & { type: "vote"; cast: boolean; reason: string })
  /** What `castvote status` says has changed, and has stood for a few seconds. */
  | (BaseEvent & { type: "verdict"; verdict: string; findings: readonly Finding[] })
  | (BaseEvent & { type: "heuristics"; result: Heuristics });
