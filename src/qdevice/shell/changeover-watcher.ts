import { findingInWords, type Finding } from "../../pure/finding.js";
import type { LinkFault } from "../core/link/fault.js";
import { judgeChangeover, UNDECIDED, type Changeover } from "../core/paths/changeover.js";
import { arbitratorInUse, type OwnState } from "../core/paths/peers.js";
import type { Pending } from "../core/reload.js";
import { restartNeeded } from "../core/standing.js";
import { fingerprintOf } from "./digests.js";
import type { Driver, Surroundings } from "./driver.js";
import { runTrial } from "./trial.js";

const TRIAL_GAP_MS = 5000;
/** Nodes that agree need three reviews to find that out, which is not worth a warning. */
const REVIEWS_BEFORE_WARNING = 4;

/** Follows the shared settings of one reload, until the node has taken them up. */
export class ChangeoverWatcher {
  finding: Finding;
  /** The fingerprint of the new settings, while this node is ready for them. */
  offers: string | undefined;
  private readonly stopping = new AbortController();
  /** Of the last trial, for as long as the node has been free to change. */
  private trial: { fault: LinkFault | undefined } | undefined;
  private nextTrialMs = -Infinity;
  private steadyReviews = 0;
  private warned: string | undefined;

  constructor(
    private readonly pending: Pending,
    private readonly driver: Driver,
    private readonly around: Surroundings,
  ) {
    this.finding = restartNeeded(pending.keys, UNDECIDED);
  }

  get needsStore(): boolean {
    return this.pending.config.tls !== "off";
  }

  /** The finding stays as it is. */
  stop(): void {
    this.offers = undefined;
    this.stopping.abort();
  }

  /** Returns true once the node has changed over. */
  review(own: OwnState): boolean {
    if (this.stopping.signal.aborted) return false;
    const { config, keys } = this.pending;
    const verdict = this.judge(own);
    this.offers = verdict.next === "offer" ? fingerprintOf(config) : undefined;
    if (verdict.next === "change") {
      this.stop();
      this.say("notice", `Took up the change to ${keys.join(", ")}, which every node has loaded.`);
      this.driver.changeOver(config);
      return true;
    }
    if (verdict.next === "wait") this.trial = undefined;
    if (verdict.next === "try") void this.tryIfDue();
    this.tell(this.findingOf(verdict), own.arbitrator === undefined);
    return false;
  }

  private judge(own: OwnState): Changeover {
    const { config } = this.pending;
    const { ring, ballot, link, voteIsSpare } = this.driver.device;
    const { reports, deliveredOffer } = this.around.peerWatcher.peers;
    if (this.needsStore && !this.around.secureContext) {
      return { next: "wait", why: "TLS needs a certificate store, and none is loaded." };
    }
    return judgeChangeover({
      nodeId: own.nodeId,
      listed: config.nodes.map(({ nodeId }) => nodeId),
      names: config.nodeNames,
      members: ring?.members ?? [],
      reports,
      deliveredOffer,
      wanted: fingerprintOf(config),
      arbitrator: own.arbitrator && arbitratorInUse(own.arbitrator),
      hasVote: ballot.castsVote,
      voteIsSpare,
      isNoWorse: !link.hasJoined || (this.trial !== undefined && !this.trial.fault),
    });
  }

  private async tryIfDue(): Promise<void> {
    if (performance.now() < this.nextTrialMs) return;
    this.nextTrialMs = Infinity;
    const { settings, secureContext } = this.around;
    const { signal } = this.stopping;
    const fault = await runTrial({ config: this.pending.config, settings, secureContext, signal });
    this.trial = { fault };
    this.nextTrialMs = performance.now() + TRIAL_GAP_MS;
  }

  private findingOf(verdict: Changeover): Finding {
    const { keys } = this.pending;
    if ("why" in verdict) return restartNeeded(keys, verdict.why);
    const fault = this.trial?.fault;
    if (fault === undefined) return restartNeeded(keys, UNDECIDED);
    const why = `the old settings have worked, and the new ones fail: ${fault.what}`;
    // A restart would not mend this.
    const remedy = `${fault.remedy} Qdevice keeps trying them.`;
    return { ...restartNeeded(keys, why, ...fault.evidence), remedy };
  }

  /** While the link works, the reload's own warning has said enough. */
  private tell(finding: Finding, isCutOff: boolean): void {
    const { problem } = finding;
    this.steadyReviews = problem === this.finding.problem ? this.steadyReviews + 1 : 1;
    this.finding = finding;
    if (!isCutOff || this.steadyReviews < REVIEWS_BEFORE_WARNING || problem === this.warned) return;
    this.warned = problem;
    this.say("warn", findingInWords(finding), finding.remedy);
  }

  private say(level: "notice" | "warn", message: string, remedy?: string): void {
    this.around.events.publish({ type: "config", level, message, remedy });
  }
}
