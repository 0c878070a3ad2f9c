/**
 * The course that joining and leaving share: check, show the plan, ask, and carry it out on all
 * nodes in step. It keeps no record of its progress. Each run starts from what the nodes have.
 */
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { errorMessage } from "../pure/errors.js";
import { capitalized } from "../pure/words.js";
import type { Change, Plan, Work } from "./change.js";
import { membershipObjections, programObjections, proxmoxObjections } from "./core/checks.js";
import { keysOf } from "./core/conf-change.js";
import { diffLines } from "./core/diff.js";
import { type Cluster, clusterOf, labelOf, labelsOf, type Peer } from "./core/survey.js";
import { about, Crew, mapSomeAtOnce, object, Objections } from "./crew/crew.js";
import { Meeting, StartOver } from "./crew/meeting.js";
import type { Terminal } from "./crew/terminal.js";
import { CastvoteNode } from "./nodes/castvote-node.js";
import { ManualNode } from "./nodes/manual-node.js";
import type { ClusterNode } from "./nodes/node.js";
import { isProxmox, PROXMOX_CONF } from "./nodes/proxmox.js";
import { reach, type Reached } from "./nodes/reach.js";
import { localShell } from "./nodes/shell.js";
import { readQuorum } from "./nodes/shell-survey.js";
import { StandIn } from "./nodes/stand-in.js";
import { type Service, stepsHere } from "./nodes/steps.js";
import { putInForce } from "./rollout.js";
import { assess, type Situation } from "./situation.js";

/** The kernel frees a socket without a file when its process ends, so no lock is ever stale. */
const LOCK_SOCKET = "\0castvote-join";
const LOOK_MS = 250;
const LOOKS_PER_SURVEY = 8;
/** Outlasts the holds of a cluster that was here before, at the default timeout. */
const VOTE_WAIT_MS_MAX = 60_000;
/** A wait that ends sooner is not worth a line. */
const QUIET_MS = 2000;
const STARTS_MAX = 100;

export interface ProcedureOptions {
  readonly confFile: string;
  readonly dryRun: boolean;
  /** Reach no other node, even if there is a way. */
  readonly eachNode: boolean;
  /** The names or ids of nodes on which the administrator takes the steps. */
  readonly byHand: readonly string[];
  /** How long to wait for the runs on other nodes. */
  readonly waitMs: number;
  readonly service: Service;
}

export class Procedure {
  private meeting: Meeting | undefined;
  private approved: Buffer | undefined;
  private hasBegun = false;
  private readonly confFile: string;

  constructor(
    private readonly change: Change,
    private readonly options: ProcedureOptions,
    private readonly terminal: Terminal,
  ) {
    this.confFile = isProxmox() ? PROXMOX_CONF : options.confFile;
  }

  async run(): Promise<void> {
    const lock = createServer((socket) => socket.destroy());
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
      const lines = error instanceof Objections ? error.lines : [errorMessage(error)];
      const state = this.hasBegun
        ? "The change is not finished. Mend that, and run the same command again."
        : "Nothing has changed in the cluster.";
      throw new Objections(
        lines.join().includes("othing has changed") && !this.hasBegun ? lines : [...lines, state],
      );
    } finally {
      lock.close();
      this.meeting?.close();
    }
  }

  private async runUntilDone(): Promise<void> {
    const { cluster, crew, ways } = await this.assemble();
    for (let starts = 1; ; starts++) {
      try {
        return await this.attempt(cluster.nodes, crew, ways);
      } catch (error) {
        if (!(error instanceof StartOver) || starts >= STARTS_MAX) throw error;
        this.terminal.say(`${error.message} Checking again.`);
      }
    }
  }

  /** Finds the nodes that this run works on: all of them, or only its own. */
  private async assemble(): Promise<{ cluster: Cluster; crew: Crew; ways: string[] }> {
    const { confFile } = this;
    const { service, eachNode, byHand } = this.options;
    const step = stepsHere(service);
    const installation = await step("describe", {});
    const here = (peer: Peer): ClusterNode =>
      new CastvoteNode(peer, localShell, confFile, installation, step);
    const nobody = { id: 0, name: undefined, addresses: [], votes: 0 };
    const survey = await here(nobody).survey();
    object(programObjections(survey).map((text) => `This node: ${text}`));
    const cluster = clusterOf(survey);
    object(this.change.objections(cluster));

    const local = here(cluster.nodes.find(({ id }) => id === cluster.quorum.nodeId) ?? nobody);
    const others = cluster.nodes.filter((peer) => peer !== local.peer);
    const isNamed = ({ id, name }: Peer, word: string): boolean =>
      word === name || word === `${id}`;
    const unknown = byHand.filter((word) => !others.some((peer) => isNamed(peer, word)));
    object(
      unknown.map(
        (word) => `--by-hand: "${word}" is none of the other nodes, which are ${labelsOf(others)}.`,
      ),
    );
    const reached = await mapSomeAtOnce(others, async (peer): Promise<Reached & { peer: Peer }> => {
      if (byHand.some((word) => isNamed(peer, word))) {
        const standIn = new StandIn(peer.id, service.settings);
        return {
          peer,
          node: new ManualNode(peer, local, this.options.confFile, standIn, this.terminal.instruct),
          way: "by hand",
        };
      }
      return {
        peer,
        ...(eachNode ? { way: "--each-node was given." } : await reach(peer, confFile, service)),
      };
    });
    const unreached = reached.filter(({ node }) => !node);
    if (unreached.length === 0) {
      const ways = reached.map(({ peer, way }) => `${capitalized(labelOf(peer))} is done ${way}.`);
      return {
        cluster,
        crew: new Crew([local, ...reached.flatMap(({ node }) => node ?? [])]),
        ways,
      };
    }
    const ways = unreached.map(({ peer, way }) => `There is no way to ${labelOf(peer)}: ${way}`);
    if (byHand.length > 0)
      object([...ways, "With --by-hand, name every node that cannot be reached."]);
    this.meeting = new Meeting(cluster.nodes, local.peer.id, this.change.purpose);
    if (!this.options.dryRun) await this.meeting.open();
    return { cluster, crew: new Crew([local]), ways };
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

  private async attempt(
    nodes: readonly Peer[],
    reached: Crew,
    ways: readonly string[],
  ): Promise<void> {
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
      await this.meet(meeting, situation, () => this.look(nodes, reached));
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
    const meaningOf = (conf: Buffer): string =>
      JSON.stringify([...keysOf(conf)].filter(([key]) => key !== "totem.config_version").sort());
    return this.approved !== undefined && meaningOf(this.approved) === meaningOf(after);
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

  private async meet(
    meeting: Meeting,
    { isSettled }: Situation,
    look: () => Promise<Situation>,
  ): Promise<void> {
    meeting.begin(isSettled ? "willing" : "calling");
    const startedMs = performance.now();
    let said = "";
    for (let looks = 1, late; (late = meeting.latecomers()); looks++) {
      await sleep(LOOK_MS);
      const line = `Waiting for ${labelsOf(late)}. Run the same command there.`;
      const waitedMs = performance.now() - startedMs;
      // It takes a moment to hear those that are there already.
      if (late.length > 0 && looks > 2 && line !== said) this.terminal.say((said = line));
      if (waitedMs > this.options.waitMs) {
        throw new Error(
          `${capitalized(labelsOf(late)) || "A node"} did not come within ${this.options.waitMs / 1000} s. Run this again on every ` +
            "node, with a longer --wait if need be. For a node that has no castvote, use --by-hand.",
        );
      }
      if (looks % LOOKS_PER_SURVEY !== 0 || meeting.hasCaller) continue;
      if ((await look()).isSettled) throw new StartOver("Another run has put the change in force.");
    }
    this.terminal.say("Every node is here.");
  }

  /** `isAlone`: the other nodes are beyond this run, and not in step with it. */
  private workOf(crew: Crew, situation: Situation, isAlone: boolean): Work {
    const { say } = this.terminal;
    const { nodes } = situation.cluster;
    const suffix = `.before-${new Date().toISOString().replace(/[-:]/g, "")}`;
    return {
      crew,
      situation,
      suffix,
      say,
      begin: async () => {
        await crew.everywhere(async ({ peer }) => {
          if (peer === crew.nodes[0].peer)
            object(membershipObjections(nodes, await readQuorum(localShell)));
        });
        this.hasBegun = true;
      },
      putConfInForce: () => putInForce(crew, situation, suffix, say),
      waitFor: async (what, lacking, remedy) => {
        const startedMs = performance.now();
        for (let said = ""; ; await sleep(LOOK_MS)) {
          const ids = await lacking(await readQuorum(localShell));
          const late = nodes.filter(({ id }) => ids.includes(id));
          if (late.length === 0) return;
          if (this.meeting?.hasCaller)
            throw new StartOver("The run on another node needs this one.");
          const isBeyond = isAlone && !late.includes(crew.nodes[0].peer);
          const line = `Waiting for ${labelsOf(late)} ${what}.${isBeyond ? " Run the same command there." : ""}`;
          const waitedMs = performance.now() - startedMs;
          if (waitedMs > QUIET_MS && line !== said) say((said = line));
          if (waitedMs < (isBeyond ? this.options.waitMs : VOTE_WAIT_MS_MAX)) continue;
          object(
            late.map((peer) =>
              about(peer, `waited ${Math.round(waitedMs / 1000)} s for it ${what}. ${remedy}`),
            ),
          );
        }
      },
    };
  }
}
