/** `castvote dismiss`. */
import { askJson, complain, EXIT, onEachDaemon } from "../control/inquiry.js";
import { findArbitratorSocket, QNETD_SOCKET_FILE } from "../control/paths.js";
import { quoteWord } from "../control/request.js";
import { escapeControls } from "../observe/log/format.js";
import { CLUSTER_NAME_BYTES_MAX } from "../protocol/values.js";
import type { DismissReply } from "../qnetd/status/dismiss.js";

const NO_DISMISSAL =
  "keeps no lost clusters: it is a node's daemon, stock corosync-qnetd, or an earlier castvote. " +
  "Run this on the arbitrator, and restart that if castvote has been upgraded.";

const KEEPS_REFUSAL =
  "It was split when it left, and a lost node may be keeping the vote. So the side that was " +
  "refused stays refused, until the nodes form one partition or the arbitrator restarts.\n";

function outcomeOf(name: string, { isMember, isConnected }: DismissReply): string {
  if (isMember) {
    return (
      `Member ${name} is dismissed from the group. It is a member again if it starts again. ` +
      "If its host ran etcd, remove that with `etcdctl member remove`, and from --etcd."
    );
  }
  return isConnected
    ? `Cluster "${name}" is connected, and stays. What was on record of its refused or lost nodes is dismissed.`
    : `Cluster "${name}" is dismissed. It is shown again if one of its nodes connects or is refused.`;
}

export async function dismiss(name: string, { socket }: { socket?: string }): Promise<number> {
  if (/\p{Cc}/u.test(name) || Buffer.byteLength(name) > CLUSTER_NAME_BYTES_MAX) {
    complain(`No cluster's name has a control character, or over ${CLUSTER_NAME_BYTES_MAX} bytes.`);
    return EXIT.refused;
  }
  const socketFile = socket ?? findArbitratorSocket();
  if (socketFile === undefined) {
    complain(
      `No arbitrator runs here: there is no ${QNETD_SOCKET_FILE}. ` +
        "Run this on the arbitrator, or name its socket with -p.",
    );
    return EXIT.noAnswer;
  }
  const [failure] = await onEachDaemon([socketFile], async (file) => {
    const reply = (await askJson(file, `dismiss ${quoteWord(name)}`, NO_DISMISSAL)) as DismissReply;
    const done = outcomeOf(name, reply);
    process.stdout.write(`${escapeControls(done)}\n${reply.keepsRefusal ? KEEPS_REFUSAL : ""}`);
  });
  return failure?.exitCode ?? EXIT.ok;
}
