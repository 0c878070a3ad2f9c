/** `castvote invite`: on the arbitrator for a cluster, or on a node for a further one. */
import { hostname, networkInterfaces } from "node:os";
import { hasDevice, readDeviceConfig } from "../corosync-conf/rules/device.js";
import { CorosyncReader } from "../doctor/corosync.js";
import { errorMessage } from "../pure/errors.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import type { InviteReply } from "../qnetd/desk/commands.js";
import { likelyHost } from "../start/instructions.js";
import { inviteNode } from "./arbitrator/membership.js";
import { formatToken } from "./arbitrator/token.js";
import { addressesInWords, ADDRESSES_MAX, isSoundAddress, parseAddress } from "./core/address.js";
import type { AskArbitrator } from "./register-commands.js";

const COROSYNC_WAIT_MS = 10_000;
const NEEDS_NAME =
  'On the arbitrator, name the cluster: "castvote invite NAME", with its cluster_name from corosync.conf.';
const FOR_ALGORITHM =
  "To change the cluster's algorithm, run that command on any node with --algorithm ffsplit or --algorithm lms.";

export interface Invited {
  readonly cluster: string;
  readonly id: string;
  readonly token: string;
  readonly expiresAt: string;
  /** For a person. */
  readonly lines: readonly string[];
}

export interface ClusterInvitation {
  readonly name: string;
  readonly addresses: readonly string[];
  readonly existing: boolean;
  readonly validForMs: number;
}

function linesOf(where: string, token: string, id: string, expiresAt: string): string[] {
  return [
    `Run this as root on ${where}:`,
    "",
    `    castvote join ${token}`,
    "",
    `It expires at ${expiresAt.replace(/\.\d+Z$/, "Z")}, or when the join is complete. Keep it secret until then.`,
    `To end it sooner, run "castvote withdraw ${id}" on the arbitrator.`,
  ];
}

/** Those of a group's members, or else this host's. */
function likelyAddresses(reply: InviteReply): readonly string[] {
  if (reply.members?.length) return reply.members.slice(0, ADDRESSES_MAX);
  const interfaces = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return [likelyHost(reply, { hostname: hostname(), interfaces })];
}

export async function inviteCluster(
  { name, addresses: given, existing, validForMs }: ClusterInvitation,
  ask: AskArbitrator,
): Promise<Invited> {
  // Before the invitation is made, since that takes the name.
  if (given.length > ADDRESSES_MAX)
    throw new Error(`A token holds up to ${ADDRESSES_MAX} addresses. Give fewer.`);
  for (const text of given) parseAddress(text, 1);
  const reply = (await ask(
    "invite",
    name,
    `${validForMs}`,
    existing ? "existing" : "new",
  )) as InviteReply;
  const texts = given.length > 0 ? given : likelyAddresses(reply);
  const parsed = texts.map((text) => parseAddress(text, reply.port));
  const addresses = [...new Map(parsed.map((it) => [addressesInWords([it]), it])).values()];
  const { id, expiresAt } = reply;
  const [authorityHash, secret] = [
    Buffer.from(reply.authorityHash, "hex"),
    Buffer.from(reply.secret, "hex"),
  ];
  const token = formatToken({ clusterName: name, addresses, authorityHash, id, secret });
  const guess =
    `The nodes will connect to ${addressesInWords(addresses)}. If they reach this arbitrator by another address, as ` +
    "behind NAT or in a container, invite again with --existing --address ADDRESS.";
  const lines = [
    ...linesOf(`a node of cluster "${name}"`, token, id, expiresAt),
    ...(given.length > 0 ? [] : [guess]),
  ];
  return { cluster: name, id, token, expiresAt, lines };
}

export async function inviteFurtherNode(
  settings: QdeviceSettings,
  validForMs: number,
): Promise<Invited> {
  const cmap = await new CorosyncReader(COROSYNC_WAIT_MS).cmap().catch((cause: unknown) => {
    throw new Error(
      `${NEEDS_NAME} With no name, this invites a further node, and needs corosync: ${errorMessage(cause)}`,
    );
  });
  if (!hasDevice(cmap)) throw new Error(`This node's cluster has no arbitrator yet. ${NEEDS_NAME}`);
  const { config } = readDeviceConfig(cmap, settings);
  if (!config)
    throw new Error('The quorum device in corosync.conf has errors. "castvote doctor" names them.');
  const { clusterName, host, port, furtherHosts } = config;
  if (!isSoundAddress({ host, port }))
    throw new Error(
      `A token cannot hold the address "${host}". Invite on the arbitrator, with --existing.`,
    );
  const addresses = [{ host, port }, ...furtherHosts.filter(isSoundAddress)];
  const made = await inviteNode({ clusterName, addresses }, settings, validForMs);
  const [token, expiresAt] = [formatToken(made), new Date(Date.now() + validForMs).toISOString()];
  const where = `the new node, once its corosync is a member of cluster "${clusterName}"`;
  return {
    cluster: clusterName,
    id: made.id,
    token,
    expiresAt,
    lines: [...linesOf(where, token, made.id, expiresAt), FOR_ALGORITHM],
  };
}
