/** The desk's commands on the local socket. Each answers with one line of JSON. */
import type { Commands } from "../../control/server.js";
import { safeJson, SNAPSHOT_VERSION, versionedLine } from "../../observe/snapshot/snapshot.js";
import { checkClusterName, hasSignedFor, signedNames } from "../../pki/cluster-names.js";
import { foldName, type TlsMode } from "../../protocol/values.js";
import { Denial, ended, revoked } from "../core/register/changes.js";
import {
  goodCertificates,
  holdsName,
  isOpen,
  isShutOut,
  type Register,
} from "../core/register/register.js";
import { type Desk, makeInvitation } from "./desk.js";

export interface Listening {
  readonly tls: TlsMode;
  readonly listenAddress: string | undefined;
  readonly addressFamily: 4 | 6 | undefined;
  readonly port: number;
  /** In a group, the address that each member advertises, as HOST:PORT. */
  readonly members?: (() => readonly string[]) | undefined;
}

export interface InviteReply extends Omit<Listening, "tls" | "members"> {
  readonly members?: readonly string[] | undefined;
  readonly id: string;
  /** Hexadecimal, as is the SHA-256 of the CA's certificate. */
  readonly secret: string;
  readonly authorityHash: string;
  readonly expiresAt: string;
}

export interface KnownCluster {
  readonly name: string;
  readonly connectedNodes: readonly number[];
  /** Those that joined with a token, and are not revoked. */
  readonly certifiedNodes: readonly number[];
  /** Whether `qnetd-certutil -s` has signed for it. */
  readonly signedByHand: boolean;
  /** Null unless it is shut out now. */
  readonly revokedAt: string | null;
  readonly invitations: readonly {
    readonly id: string;
    readonly madeBy: string;
    readonly expiresAt: string;
  }[];
}

export interface ClustersReply {
  readonly clusters: readonly KnownCluster[];
}

export interface WithdrawReply {
  readonly cluster: string;
  /** Those that it had certified by then. */
  readonly certifiedNodes: readonly number[];
}

const isoOf = (timeMs: number): string => new Date(timeMs).toISOString();

/** How the name is in use, if it is. */
async function useOf(desk: Desk, register: Register, name: string): Promise<string | undefined> {
  const record = register.recordOf(name);
  if (desk.connectedNodes(name).length > 0) return "a cluster of that name is connected";
  if (isShutOut(record)) return "a cluster of that name was revoked";
  if (record.certificates.length > 0) return "a cluster of that name has joined";
  if (holdsName(record, Date.now())) return "it has an open invitation";
  const isSigned = await hasSignedFor(desk.options.storeDir, name);
  return isSigned ? "the store has a certificate for it" : undefined;
}

function invite(
  desk: Desk,
  listening: Listening,
  [name = "", validForMs, existing]: readonly string[],
): Promise<string> {
  checkClusterName(name);
  const { tls, listenAddress, addressFamily, port } = listening;
  if (tls === "off")
    throw new Denial("Joining needs TLS, which is off here. Start the arbitrator without -s off.");
  const { certificate } = desk.requireAuthority();
  return desk.register.change(async (register, save) => {
    const use = existing === "existing" ? undefined : await useOf(desk, register, name);
    if (use !== undefined) {
      throw new Denial(
        `The name "${name}" is in use: ${use}. Two clusters with one name would take each ` +
          "other's vote. If this is the same cluster, add --existing. If not, it needs another cluster_name.",
      );
    }
    const made = makeInvitation(register, name, "arbitrator", Number(validForMs));
    await save(made.register);
    const { id } = made.invitation;
    const expiresAt = isoOf(made.invitation.expiresAtMs);
    desk.note(name, `made invitation ${id}, which expires at ${expiresAt}.`);
    const authorityHash = certificate.fingerprint256.replaceAll(":", "");
    const secret = made.secret.toString("hex");
    return versionedLine({
      id,
      secret,
      authorityHash,
      expiresAt,
      listenAddress,
      addressFamily,
      port,
      members: listening.members?.(),
    } satisfies InviteReply);
  });
}

async function* clusters(desk: Desk): AsyncGenerator<string> {
  const register = await desk.register.change((current) => Promise.resolve(current));
  const signed = await signedNames(desk.options.storeDir);
  const connected = [...(desk.options.clusters()?.values() ?? [])].filter(
    ({ members }) => members.size > 0,
  );
  const recorded = register.records.filter((record) => holdsName(record, Date.now()));
  const names = [...signed, ...[...connected, ...recorded].map(({ name }) => name)];
  const signedByHand = new Set(signed.map(foldName));
  let separator = "";
  yield `{"version":${SNAPSHOT_VERSION},"clusters":[`;
  for (const [folded, name] of new Map(names.map((it) => [foldName(it), it]))) {
    const record = register.recordOf(name);
    const cluster: KnownCluster = {
      name,
      connectedNodes: desk.connectedNodes(name),
      certifiedNodes: [...new Set(goodCertificates(record).map(({ nodeId }) => nodeId))].sort(
        (a, b) => a - b,
      ),
      signedByHand: signedByHand.has(folded),
      revokedAt: isShutOut(record) ? isoOf(record.revokedAtMs ?? 0) : null,
      invitations: record.invitations
        .filter((it) => isOpen(it, Date.now()))
        .map(({ id, madeBy, expiresAtMs }) => ({ id, madeBy, expiresAt: isoOf(expiresAtMs) })),
    };
    yield separator + safeJson(cluster);
    separator = ",";
  }
  yield "]}\n";
}

function withdraw(desk: Desk, id: string): Promise<string> {
  return desk.register.change(async (register, save) => {
    const record = register.records.find(({ invitations }) =>
      invitations.some((it) => it.id === id && isOpen(it, Date.now())),
    );
    // The word is not repeated, since it may be a whole token.
    if (!record)
      throw new Denial('No open invitation has that id. "castvote clusters" lists them.');
    await save(register.with(ended(record, id, "withdrawn")));
    desk.note(record.name, `invitation ${id} was withdrawn.`);
    const given = goodCertificates(record).filter(({ invitationId }) => invitationId === id);
    return versionedLine({
      cluster: record.name,
      certifiedNodes: given.map(({ nodeId }) => nodeId),
    } satisfies WithdrawReply);
  });
}

/** Takes a name that it has no sign of, too: crmsh deletes the store's copy of a certificate. */
function revoke(desk: Desk, name: string): Promise<string> {
  if (name === "") throw new Denial("Name the cluster to revoke.");
  return desk.register.change(async (register, save) => {
    await save(register.with(revoked(register.recordOf(name), Date.now())));
    desk.note(name, "it was revoked, with all its certificates and invitations.");
    return versionedLine({});
  });
}

export function deskCommands(desk: Desk, listening: Listening): Commands {
  return {
    invite: ({ words }) => invite(desk, listening, words),
    clusters: () => clusters(desk),
    withdraw: ({ words: [id = ""] }) => withdraw(desk, id.toLowerCase()),
    revoke: ({ words: [name = ""] }) => revoke(desk, name),
  };
}
