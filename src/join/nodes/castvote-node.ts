/** A node that has castvote. It makes its own key, and asks the arbitrator itself. */
import { parseShaped } from "../../pure/shape.js";
import type { Standing } from "../arbitrator/enrolment.js";
import type { Peer } from "../core/survey.js";
import type { Shell } from "./shell.js";
import { COROSYNC_PROGRAMS, ShellNode } from "./shell-node.js";
import type { Installation, RunStep } from "./steps.js";

export function stepsThrough(shell: Shell): RunStep {
  return async (name, order) => {
    const output = await shell('exec castvote step "$1"', [name], JSON.stringify(order));
    const reply = parseShaped(output, {}) as { value: never } | undefined;
    if (reply === undefined)
      throw new Error("its castvote gave an unreadable answer. Give all nodes the same version.");
    return reply.value;
  };
}

export class CastvoteNode extends ShellNode {
  constructor(
    peer: Peer,
    shell: Shell,
    confFile: string,
    installation: Installation,
    private readonly step: RunStep,
  ) {
    super(peer, shell, confFile, installation, COROSYNC_PROGRAMS);
  }

  examine(token: string): Promise<Standing> {
    return this.step("examine", { token, nodeId: this.peer.id });
  }

  certify(token: string): Promise<Standing> {
    return this.step("certify", { token, nodeId: this.peer.id });
  }

  installCertificate(token: string, suffix: string): Promise<void> {
    return this.step("install", { token, nodeId: this.peer.id, suffix });
  }
}
