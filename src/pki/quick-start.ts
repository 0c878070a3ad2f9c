// `-Q`: the whole certificate exchange, over ssh or what stands in for it.

import { X509Certificate } from "node:crypto";
import { errorMessage } from "../pure/errors.js";
import { parseRequest } from "./certificates.js";
import { checkClusterName, signedFileName } from "./cluster-names.js";
import { BUNDLE_FILE, NODE_STORE_DIR, REQUEST_FILE } from "./node-store.js";
import { RemoteHost } from "./remote.js";
import { CA_EXPORT_FILE, SERVER_STORE_DIR } from "./server-store.js";
import type { Transport } from "./transport.js";

export interface QuickStart {
  readonly clusterName: string;
  readonly arbitrator: string;
  readonly nodes: readonly [string, ...string[]];
  readonly transport: Transport;
  readonly report: (line: string) => void;
}

export function quickStart({
  clusterName,
  arbitrator,
  nodes,
  transport,
  report,
}: QuickStart): void {
  checkClusterName(clusterName);
  const server = new RemoteHost(arbitrator, "qnetd-certutil", report, transport);
  const nodeAt = (name: string): RemoteHost =>
    new RemoteHost(name, "qdevice-net-certutil", report, transport);
  const first = nodeAt(nodes[0]);
  const others = [...new Set(nodes)].slice(1).map(nodeAt);
  for (const node of [first, ...others]) {
    if (node.has(NODE_STORE_DIR)) {
      throw new Error(
        `Node ${node.name} seems to be already initialized. Please delete ${NODE_STORE_DIR}`,
      );
    }
    node.checkInstalled();
  }
  server.checkInstalled();

  const caFile = `${SERVER_STORE_DIR}/${CA_EXPORT_FILE}`;
  if (!server.has(caFile)) server.certutil(["-i"]);
  const ca = server.read(caFile);
  const started: RemoteHost[] = [];
  try {
    for (const node of [first, ...others]) {
      node.certutil(["-i"], ca);
      started.push(node);
    }
    first.certutil(["-r", "-n", clusterName]);
    const request = first.read(`${NODE_STORE_DIR}/${REQUEST_FILE}`);
    first.certutil(["-M"], sign(server, request, clusterName));
    const bundle = first.read(`${NODE_STORE_DIR}/${BUNDLE_FILE}`);
    for (const node of others) node.certutil(["-m"], bundle);
  } catch (cause) {
    throw new Error([errorMessage(cause), ...started.map(undo)].join("\n"), { cause });
  }
}

/** The stock script exits 0 when signing fails, and an earlier certificate may still lie there. */
function sign(server: RemoteHost, request: Buffer, clusterName: string): Buffer {
  server.certutil(["-s", "-n", clusterName], request);
  const certificate = server.read(`${SERVER_STORE_DIR}/${signedFileName(clusterName)}`);
  const { publicKey } = parseRequest(request);
  if (certificate.length > 0 && new X509Certificate(certificate).publicKey.equals(publicKey)) {
    return certificate;
  }
  throw new Error(`${server.name} did not sign the request. Check its store, ${SERVER_STORE_DIR}.`);
}

/** A half-made store would stop the next attempt. */
function undo(node: RemoteHost): string {
  try {
    node.remove(NODE_STORE_DIR);
    return `Removed the unfinished store from ${node.name}.`;
  } catch {
    return `Delete ${NODE_STORE_DIR} on ${node.name} before you try again.`;
  }
}
