/**
 * The course that joining and leaving share: check, show the plan, ask, and carry it out on all
 * nodes in step. It keeps no record of its progress. Each run starts from what the nodes have.
 */
import { once } from "node:events";
import { createServer } from "node:net";
import { constants } from "node:os";
import { backupSuffix } from "../pki/files.js";
import { explainError } from "../runtime/file-error.js";
import { assemble, type Assembly, type ReachOptions } from "./assemble.js";
import type { Change, Plan, Work } from "./change.js";
import { proxmoxObjections } from "./core/checks.js";
import { keysOf } from "./core/conf-change.js";
import { diffLines } from "./core/diff.js";
import { clusterOf, type Peer } from "./core/survey.js";
import { Crew, object, Objections } from "./crew/crew.js";
import { Meeting, StartOver } from "./crew/meeting.js";
import { Declined, type Terminal } from "./crew/terminal.js";
import { awaitTurn } from "./crew/turn.js";
import { awaitCondition, awaitMeeting, type Patience } from "./crew/waiting.js";
import { isProxmox, PROXMOX_CONF } from "./nodes/proxmox.js";
import { awaitClearance, putInForce } from "./rollout.js";
import { assess, keysApart, type Situation } from "./situation.js";

/** The kernel frees a socket without a file when its process ends, so no lock is ever stale. */
const LOCK_SOCKET = "\0castvote-join";
const ENDING_SIGNALS = ["SIGINT", "SIGTERM"] as const;
const STARTS_MAX = 100;

export interface ProcedureOptions extends ReachOptions {
  readonly dryRun: boolean;
  /** How long to wait for the runs on other nodes. */
  readonly waitMs: number;
}

export class Procedure {
  private meeting: Meeting | undefined;
  private turn: { leave(): void } | undefined;
  private approved: Buffer | undefined;
  private hasBegun = false;
  private readonly confFile: string;
  private readonly patience: Patience;

  constructor(
    private readonly change: Change,
    private readonly options: ProcedureOptions,
    private readonly terminal: Terminal,
  ) {
    this.confFile = isProxmox() ? PROXMOX_CONF : options.confFile;
    this.patience = { waitMs: options.waitMs, say: terminal.say };
  }

  async run(): Promise<void> {
    const lock = createServer((socket) => socket.destroy());
    const onSignal = (signal: NodeJS.Signals): void => {
      process.stderr.write(`\nEnded by ${signal}. ${this.state}\n`);
      process.exit(128 + constants.signals[signal]);
    };
    for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);
    try {
      if (!this.options.dryRun) {
        await once(lock.listen(LOCK_SOCKET), "listening").catch(() => {
          throw new Error(
            "Another castvote join or leave is running on this node. Let it finish, or end it.",
          );
        });
      }
      await this.runUntilDone();
    } catch (error) {
      const lines = error instanceof Objections ? error.lines : [explainError(error)];
      throw error instanceof Declined ? error : new Objections([...lines, this.state]);
    } finally {
      lock.close();
      this.meeting?.close();
      this.turn?.leave();
      for (const signal of ENDING_SIGNALS) process.off(signal, onSignal);
    }
  }

  private get state(): string {
    return this.hasBegun
      ? "The change is not finished, and the cluster may not survive the loss of a node until it is. Run the same command again."
      : "Nothing has changed in this run.";
  }

  private async runUntilDone(): Promise<void> {
    const { change, options, confFile, terminal } = this;
    const assembly = await assemble(
      { ...options, confFile },
      (it) => change.objections(it),
      terminal,
    );
    const { nodes, crew } = assembly;
    if (crew.nodes.length < nodes.length) {
      this.meeting = new Meeting(nodes, crew.nodes[0].peer.id, change.purpose);
      if (!options.dryRun) await this.meeting.open();
    } else if (!options.dryRun) {
      this.turn = await awaitTurn(nodes, crew.nodes[0].peer.id, this.patience);
    }
    for (let starts = 1; ; starts++) {
      try {
        return await this.attempt(assembly);
      } catch (error) {
        if (!(error instanceof StartOver) || starts >= STARTS_MAX) throw error;
        this.terminal.say(`${error.message} Checking again.`);
      }
    }
  }

  private async look(nodes: readonly Peer[], crew: Crew): Promise<Situation> {
    const surveys = await crew.everywhere((node) => node.survey());
    const own = surveys.get(crew.nodes[0].peer);
    const now = own && clusterOf(own);
    if (now?.nodes.map(({ id }) => id).join() !== nodes.map(({ id }) => id).join()) {
      throw new Error("The list of nodes has just changed. Run this again.");
    }
    const cluster = { ...now, nodes };
    object(this.change.objections(cluster));
    const situation = assess(cluster, surveys, this.change.edit, this.confFile);
    const { after, isSettled } = situation;
    if (isProxmox() && !isSettled) object(proxmoxObjections(after, keysOf(after)));
    return situation;
  }

  private async attempt({ nodes, crew: reached, ways }: Assembly): Promise<void> {
    const { change, meeting, terminal } = this;
    meeting?.begin("alone");
    let situation = await this.look(nodes, reached);
    const plan = await change.plan(reached, situation);
    if (plan.steps.length === 0 && !meeting?.hasCaller) {
      if (!this.options.dryRun) await change.tidyUp?.(situation);
      const idle = this.hasBegun ? [] : ["There is nothing to do."];
      return terminal.say(...idle, ...change.conclusion(situation));
    }
    if (!situation.isSettled) await reached.everywhere((node) => node.testConf(situation.after));
    if (!this.isApproved(situation)) {
      this.show(plan, situation, ways);
      if (this.options.dryRun) return terminal.say("This was a dry run, so nothing has changed.");
      await terminal.confirm("Go ahead?");
      this.approved = situation.after;
    }

    let crew = reached;
    // With the file in force already, each node can finish by itself.
    if (meeting && (!situation.isSettled || meeting.hasCaller)) {
      meeting.begin(situation.isSettled ? "willing" : "calling");
      const isSettled = async (): Promise<boolean> => (await this.look(nodes, reached)).isSettled;
      await awaitMeeting(meeting, isSettled, this.patience);
      crew = new Crew(reached.nodes, meeting);
    }
    // The question and the wait may have taken long.
    situation = await this.look(nodes, crew);
    if (!this.isApproved(situation))
      throw new Error("corosync.conf has changed since the plan was shown. Run this again.");
    await change.carryOut(this.workOf(crew, situation, meeting !== undefined && crew === reached));
    terminal.say(...((await change.tidyUp?.(situation)) ?? []), ...change.conclusion(situation));
  }

  /** Another node's file may differ in its comments and its version. */
  private isApproved({ after }: Situation): boolean {
    const { approved } = this;
    return approved !== undefined && keysApart(keysOf(approved), keysOf(after)).length === 0;
  }

  private show(
    { steps, notes, warnings }: Plan,
    { before, after, isSettled }: Situation,
    ways: readonly string[],
  ): void {
    const diff = isSettled ? [] : diffLines(before, after);
    const onEach =
      "Run this same command on every node. corosync.conf changes only when all are ready.";
    const paragraphs = [
      ["The plan:", ...steps.map((step, index) => `  ${index + 1}. ${step}`)],
      diff.length > 0
        ? [`The change to ${this.confFile}:`, ...diff.map((line) => `  ${line}`)]
        : [],
      [
        ...notes,
        ...(this.meeting && isSettled ? [] : ways),
        ...(this.meeting && !isSettled ? [onEach] : []),
      ],
      warnings.map((warning) => `Warning: ${warning}`),
    ];
    for (const lines of paragraphs) if (lines.length > 0) this.terminal.say(...lines, "");
  }

  /** `isAlone`: the other nodes are beyond this run, and not in step with it. */
  private workOf(crew: Crew, situation: Situation, isAlone: boolean): Work {
    const { say } = this.terminal;
    const { nodes } = situation.cluster;
    const beyond = isAlone ? nodes.filter((peer) => peer !== crew.nodes[0].peer) : [];
    const suffix = backupSuffix();
    return {
      crew,
      situation,
      suffix,
      say,
      begin: async () => {
        await awaitClearance(crew, situation, say);
        this.hasBegun = true;
      },
      putConfInForce: () => putInForce(crew, situation, suffix, say),
      waitFor: (condition) =>
        awaitCondition(condition, { nodes, beyond, meeting: this.meeting }, this.patience),
    };
  }
}
