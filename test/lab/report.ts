import type { Service } from "./daemon.js";
import type { LabNode } from "./node.js";

const LOG_LINES_SHOWN = 40;

function describeTimeline(node: LabNode): string {
  const lines = node.timeline.states.map(({ atMs, phase, members, quorate }) => {
    const time = new Date(atMs).toISOString().slice(11, 23);
    return `${time} ${phase} {${members.join(",")}} ${quorate ? "quorate" : "inquorate"}`;
  });
  return [`--- ${node.host.name}: timeline`, ...lines].join("\n");
}

/** Every timeline and the end of every log, for a failure message. */
export function describeLab(
  servers: readonly Service[],
  nodes: readonly LabNode[],
  logLines = LOG_LINES_SHOWN,
): string {
  const services = [...servers, ...nodes.flatMap((node) => [node.qdevice, node.corosync])];
  const logs = services.map(({ host, name, running, log }) =>
    [
      `--- ${host.name}: ${name}${running ? "" : " (not running)"}`,
      ...log.split("\n").slice(-logLines),
    ].join("\n"),
  );
  return [...nodes.map(describeTimeline), ...logs].join("\n");
}
