/** The arbitrator's events as alerts. */
import { ATTRIBUTES } from "../../observe/alerts/alert.js";
import type { Alert, AttributeName, Subject, Translator } from "../../observe/alerts/alert.js";
import type { EventOf, QnetdEvent } from "../core/events.js";
import { RETURN_MS_MAX } from "./own-findings.js";

/** Further nodes without a certificate count as lost as soon as their connection ends. */
const UNVERIFIED_ABSENT_MAX = 4096;
/** Deadlines are rounded up to this, so that the loss of many nodes takes few passes. */
const TICK_MS = 250;

/** Corosync has no node 0. */
const ARBITRATOR: Subject = { cluster: "", nodeId: 0, nodeName: "arbitrator", verified: true };

type NodeEvent = Extract<QnetdEvent, { type: "joined" | "left" | "vote" | "heuristics" }>;

function subjectOf({ cluster, nodeId, security }: NodeEvent): Subject {
  // Stock nodes tell no names, and an agent may use this one as a key.
  return { cluster, nodeId, nodeName: `${cluster}:${nodeId}`, verified: security === "verified" };
}

function findingAlert(event: EventOf<"finding">): Alert {
  const subject =
    "cluster" in event
      ? { cluster: event.cluster, nodeId: 0, nodeName: event.cluster, verified: event.verified }
      : ARBITRATOR;
  const value = event.standing ? event.code : `${event.code}-cleared`;
  return { ...subject, kind: "attribute", name: ATTRIBUTES.finding, value, reason: event.message };
}

function keyOf({ nodeName, verified }: Subject): string {
  return `${verified} ${nodeName}`;
}

interface Told {
  readonly subject: Subject;
  readonly values: Map<AttributeName, string>;
}

export class QnetdAlerts implements Translator<QnetdEvent> {
  wakeAtMs = Infinity;
  /** What was last said of each node that counts as a member. */
  private readonly members = new Map<string, Told>();
  /** Members without a connection, which may yet return within their lease. */
  private readonly absent = new Map<string, { lostAtMs: number; alert: Alert }>();
  /** False on a group's member that is not the owner, whose nodes are not its to judge. */
  private owns = true;

  step(event: QnetdEvent, nowMs: number): Alert[] {
    if (event.type === "owner") return this.ownerChanged(event, nowMs);
    if (event.type === "joined") return this.joined(subjectOf(event), event.message);
    if (event.type === "left") return this.owns ? this.left(event, nowMs) : [];
    if (event.type === "heuristics") {
      return this.set(subjectOf(event), ATTRIBUTES.heuristics, event.result, event.message);
    }
    if (event.type === "register") {
      return this.set(
        ARBITRATOR,
        ATTRIBUTES.register,
        event.usable ? "ok" : "damaged",
        event.message,
      );
    }
    if (event.type === "finding") return [findingAlert(event)];
    if (event.type !== "vote") return [];
    const value = event.vote === "ack" ? "yes" : "no";
    return this.set(subjectOf(event), ATTRIBUTES.vote, value, event.reason);
  }

  wake(nowMs: number): Alert[] {
    const alerts: Alert[] = [];
    this.wakeAtMs = Infinity;
    for (const { lostAtMs, alert } of this.absent.values()) {
      if (lostAtMs <= nowMs) alerts.push(this.forget(alert));
      else this.wakeAtMs = Math.min(this.wakeAtMs, lostAtMs);
    }
    return alerts;
  }

  private ownerChanged({ owner, owns, message }: EventOf<"owner">, nowMs: number): Alert[] {
    const hasOwned = this.owns;
    this.owns = owns;
    if (!owns) {
      this.absent.clear();
      this.wakeAtMs = Infinity;
      // The other owner reports them from now on.
      if (owner !== null) this.members.clear();
      return [];
    }
    if (!hasOwned) this.awaitMembers(nowMs + RETURN_MS_MAX);
    return this.set(ARBITRATOR, ATTRIBUTES.owner, owner ?? "", message);
  }

  /** Those that were connected when this member last was the owner. */
  private awaitMembers(lostAtMs: number): void {
    for (const [key, { subject }] of this.members) {
      const reason = `Cluster "${subject.cluster}": node ${subject.nodeId} has not come back since the group had no owner.`;
      const alert: Alert = { ...subject, kind: "node", state: "lost", reason };
      this.absent.set(key, { lostAtMs, alert });
      this.wakeAtMs = lostAtMs;
    }
  }

  private joined(subject: Subject, reason: string): Alert[] {
    const key = keyOf(subject);
    this.absent.delete(key);
    if (this.members.has(key)) return [];
    this.members.set(key, { subject, values: new Map() });
    return [{ ...subject, kind: "node", state: "member", reason }];
  }

  private left(event: Extract<QnetdEvent, { type: "left" }>, nowMs: number): Alert[] {
    const { cause, leaseMs, message: reason } = event;
    if (cause === "replaced") return [];
    const alert: Alert = { ...subjectOf(event), kind: "node", state: "lost", reason };
    const hasRoom = alert.verified || this.absent.size < UNVERIFIED_ABSENT_MAX;
    if (cause !== "closed" || leaseMs === undefined || !hasRoom) return [this.forget(alert)];
    const lostAtMs = Math.ceil((nowMs + leaseMs) / TICK_MS) * TICK_MS;
    this.absent.set(keyOf(alert), { lostAtMs, alert });
    this.wakeAtMs = Math.min(this.wakeAtMs, lostAtMs);
    return [];
  }

  private forget(alert: Alert): Alert {
    this.members.delete(keyOf(alert));
    this.absent.delete(keyOf(alert));
    return alert;
  }

  private set(subject: Subject, name: AttributeName, value: string, reason: string): Alert[] {
    const values = this.members.get(keyOf(subject))?.values;
    if (values?.get(name) === value) return [];
    values?.set(name, value);
    return [{ ...subject, kind: "attribute", name, value, reason }];
  }
}
