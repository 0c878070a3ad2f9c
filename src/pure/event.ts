export type EventLevel = "debug" | "info" | "notice" | "warn" | "error";

/** What every event of either daemon has. Its further fields are plain JSON. */
export interface BaseEvent {
  readonly type: string;
  readonly level: EventLevel;
  /** What happened, why, and what to do, in words for an administrator. */
  readonly message: string;
  /** The part of the message that says what to do, if its commands stand in backticks. */
  readonly remedy?: string;
}

export type CertificateEvent = BaseEvent & { type: "certificate" };
