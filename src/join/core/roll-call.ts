/**
 * Keeps the runs of one command on several nodes in step. Each run says again and again where it
 * stands, so a lost or late message does no harm. A run that starts over takes a new nonce.
 */
import { listOf, parseShaped, type Shape } from "../../pure/shape.js";

export type Result = { readonly value: unknown } | { readonly error: string };

interface Standing {
  /** What the run is to do. Runs with different purposes never go on together. */
  readonly purpose: string;
  readonly nonce: string;
  /** `alone`: it needs nobody. `calling`: it needs everybody. `willing`: it has answered a call. */
  readonly role: "alone" | "calling" | "willing";
  /** The nonces of all nodes, once this run has heard them all. */
  readonly company: string;
  /** The last two are enough, since no run gets further ahead than that. */
  readonly results: readonly { readonly step: number; readonly result: Result }[];
}

const STANDING: Shape = {
  purpose: "string",
  nonce: "string",
  role: "string",
  company: "string",
  results: listOf({ step: "number", result: {} }),
};

export class RollCall {
  private readonly heard = new Map<number, Standing>();
  private present: readonly number[] = [];
  private own: Standing;
  /** The nonces with which this run has met the others. */
  private met: ReadonlyMap<number, string> | undefined;
  private step = 0;

  constructor(
    private readonly nodeIds: readonly number[],
    private readonly ownId: number,
    purpose: string,
  ) {
    this.own = { purpose, nonce: "", role: "alone", company: "", results: [] };
  }

  /** What to tell the others now. */
  get message(): string {
    return JSON.stringify({ ...this.own, company: this.company });
  }

  /** Whether every run that is present has spoken, this one among them. */
  get hasHeardAll(): boolean {
    return this.present.length > 0 && this.present.every((id) => this.heard.has(id));
  }

  /** Whether a run that this one has not met cannot go on without it. */
  get hasCaller(): boolean {
    return this.present.some((id) => {
      const standing = this.heard.get(id);
      return (
        standing?.role === "calling" && id !== this.ownId && standing.nonce !== this.met?.get(id)
      );
    });
  }

  /** The nodes that run the command for something else. */
  get dissenters(): number[] {
    return this.present.filter(
      (id) => (this.heard.get(id)?.purpose ?? this.own.purpose) !== this.own.purpose,
    );
  }

  /** The nodes whose run has not come to the meeting. */
  get latecomers(): number[] {
    return this.nodeIds.filter(
      (id) => !this.present.includes(id) || (this.heard.get(id)?.role ?? "alone") === "alone",
    );
  }

  begin(nonce: string, role: Standing["role"]): void {
    this.own = { ...this.own, nonce, role, results: [] };
    this.met = undefined;
    this.step = 0;
  }

  onMembers(nodeIds: readonly number[]): void {
    // What a run said before it ended must not pass for the word of the next.
    for (const id of nodeIds) if (!this.present.includes(id)) this.heard.delete(id);
    this.present = nodeIds;
  }

  /** This node's own messages come back too, which shows that they have gone round. */
  onMessage(nodeId: number, text: string): void {
    const standing = parseShaped(text, STANDING) as Standing | undefined;
    if (standing) this.heard.set(nodeId, standing);
  }

  /** Whether every node is here, and has heard the same runs as this one. */
  tryToMeet(): boolean {
    const { company, nodeIds, heard } = this;
    const agree = nodeIds.every((id) => heard.get(id)?.company === company);
    if (company === "" || !agree || this.dissenters.length > 0) return false;
    this.met = new Map(nodeIds.map((id) => [id, heard.get(id)?.nonce ?? ""]));
    return true;
  }

  /** Ends this node's next step. */
  report(result: Result): void {
    const results = [...this.own.results.slice(-1), { step: ++this.step, result }];
    this.own = { ...this.own, results };
  }

  /** Every node's result of that step, or those that are awaited, or one that will never give it. */
  collect(): { results: Map<number, Result> } | { awaited: number[] } | { lost: number } {
    const results = new Map<number, Result>();
    const awaited: number[] = [];
    for (const id of this.nodeIds) {
      const standing = this.heard.get(id);
      if (standing === undefined || standing.nonce !== this.met?.get(id)) return { lost: id };
      const found = standing.results.find(({ step }) => step === this.step);
      if (found) results.set(id, found.result);
      else if (this.present.includes(id)) awaited.push(id);
      else return { lost: id };
    }
    return awaited.length > 0 ? { awaited } : { results };
  }

  private get company(): string {
    if (this.met) return [...this.met.values()].join();
    const nonces = this.nodeIds.map((id) => this.heard.get(id)?.nonce);
    return this.latecomers.length === 0 && nonces.includes(this.own.nonce) ? nonces.join() : "";
  }
}
