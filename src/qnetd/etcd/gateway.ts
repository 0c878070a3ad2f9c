/**
 * The messages of etcd's JSON gateway. Bytes are in base64 and 64-bit numbers in strings, and a
 * field that is zero, false or empty is left out.
 */
import { isShaped, listOf, parseShaped, type Shape } from "../../pure/shape.js";
import type { Condition, Operation, Outcome, Transaction } from "../core/group/transaction.js";
import type { Call } from "./channel.js";

/** A call, and how to read its reply. Undefined means that it is not what etcd would send. */
export interface Query<Answer> extends Call {
  readonly read: (text: string) => Answer | undefined;
}

/** Who has answered. The ids are in hexadecimal, as etcdctl prints them. */
export interface Responder {
  readonly clusterId: string;
  readonly memberId: string;
}

export interface Status extends Responder {
  readonly version: string | undefined;
  readonly hasLeader: boolean;
  /** Undefined also where etcd would not tell. */
  readonly leaderId: string | undefined;
  readonly isLearner: boolean;
  /** Such as NOSPACE. */
  readonly alarms: readonly string[];
}

export interface EtcdMember {
  readonly id: string;
  readonly isLearner: boolean;
  /** Its name and the URLs that it advertises. */
  readonly label: string;
}

interface Headed {
  readonly header: { cluster_id: string; member_id: string; revision?: string };
}

const optional =
  (shape: Shape): Shape =>
  (value) =>
    value === undefined || isShaped(value, shape);
const matching =
  (pattern: RegExp): Shape =>
  (value) =>
    typeof value === "string" && pattern.test(value);
const UINT64 = matching(/^\d{1,20}$/);
const REVISION = matching(/^\d{1,15}$/);
const HEADER = { cluster_id: UINT64, member_id: UINT64, revision: optional(REVISION) };

/** Has etcd refuse at once, rather than wait for an election. */
const NEEDS_LEADER = { "Grpc-Metadata-Hasleader": "true" };

const hex = (id: string): string => BigInt(id).toString(16);
const base64 = (text: string): string => Buffer.from(text).toString("base64");
const unbase64 = (text: string = ""): string => Buffer.from(text, "base64").toString();

function reader<Fields, Answer>(
  shape: Record<keyof Fields, Shape>,
  read: (reply: Fields & Headed) => Answer | undefined,
): Query<Answer & Responder>["read"] {
  return (text) => {
    const reply = parseShaped(text, { header: HEADER, ...shape }) as (Fields & Headed) | undefined;
    const answer = reply && read(reply);
    if (!reply || !answer) return undefined;
    const { cluster_id, member_id } = reply.header;
    return { ...answer, clusterId: hex(cluster_id), memberId: hex(member_id) };
  };
}

const readResponder = reader({}, () => ({}));

/** The first key behind all that start so. UTF-8 has no byte 255, so nothing carries. */
function endOf(prefix: string): string {
  const bytes = Buffer.from(prefix);
  bytes.writeUInt8(bytes.readUInt8(bytes.length - 1) + 1, bytes.length - 1);
  return bytes.toString("base64");
}

/** Any comparison of a missing key's value fails, so absence is asked by its revision. */
function compareOf(prefix: string, { key, value }: Condition): object {
  const test =
    value === undefined
      ? { target: "CREATE", create_revision: "0" }
      : { target: "VALUE", value: base64(value) };
  return { key: base64(prefix + key), result: "EQUAL", ...test };
}

function requestOf(prefix: string, operation: Operation): object {
  if (operation.kind === "list") {
    const { after, limit } = operation;
    const first = Buffer.from(prefix + operation.prefix);
    const next = after === undefined ? first : Buffer.from(`${prefix}${after}\0`);
    const key = (next.compare(first) > 0 ? next : first).toString("base64");
    return {
      request_range: { key, range_end: endOf(prefix + operation.prefix), limit: `${limit}` },
    };
  }
  const key = base64(prefix + operation.key);
  if (operation.kind === "put") return { request_put: { key, value: base64(operation.value) } };
  return operation.kind === "get" ? { request_range: { key } } : { request_delete_range: { key } };
}

interface TxnFields {
  readonly succeeded?: boolean;
  readonly responses?: readonly { response_range?: { kvs?: { key: string; value?: string }[] } }[];
}

const PAIRS = optional(listOf({ key: "string", value: optional("string") }));
const TXN_SHAPE = {
  succeeded: optional("boolean"),
  responses: optional(listOf({ response_range: optional({ kvs: PAIRS }) })),
};

/**
 * One that writes goes through raft, and one that only reads is linearizable too. By default etcd
 * takes 128 operations in a branch and 1.5 MiB in all, and no key may be written twice in a branch.
 * During an election it waits, and so goes through as soon as there is a leader.
 */
export function txn(prefix: string, transaction: Transaction): Query<Outcome & Responder> {
  const { conditions, onSuccess, onFailure } = transaction;
  const body = {
    compare: conditions.map((condition) => compareOf(prefix, condition)),
    success: onSuccess.map((operation) => requestOf(prefix, operation)),
    failure: onFailure.map((operation) => requestOf(prefix, operation)),
  };
  const read = reader<TxnFields, Outcome>(
    TXN_SHAPE,
    ({ header, succeeded = false, responses = [] }) => {
      const pairs = responses.flatMap(({ response_range }) => response_range?.kvs ?? []);
      const found = pairs.map(({ key, value }) => [unbase64(key), unbase64(value)] as const);
      // A reply that lacks a read must not pass for a missing key.
      if (responses.length !== (succeeded ? onSuccess : onFailure).length) return undefined;
      if (!header.revision || found.some(([key]) => !key.startsWith(prefix))) return undefined;
      const entries = new Map(found.map(([key, value]) => [key.slice(prefix.length), value]));
      return { succeeded, revision: Number(header.revision), entries };
    },
  );
  return { path: "/v3/kv/txn", body, read };
}

/** A read that needs no majority. It tests a token and its permission, and keeps the token alive. */
export function touch(prefix: string): Query<Responder> {
  const body = { key: base64(prefix), serializable: true, count_only: true };
  return { path: "/v3/kv/range", body, read: readResponder };
}

/** Shows whether there is a leader, to a user who may not ask for the status. */
export function touchIfLed(prefix: string): Query<Responder> {
  return { ...touch(prefix), headers: NEEDS_LEADER };
}

export function compaction(revision: number): Query<Responder> {
  return { path: "/v3/kv/compaction", body: { revision: `${revision}` }, read: readResponder };
}

export function authenticate(name: string, password: string): Query<{ token: string }> {
  const shape = { token: matching(/^[!-~]{1,8192}$/) };
  const read = (text: string): { token: string } | undefined =>
    parseShaped(text, shape) as { token: string } | undefined;
  return { path: "/v3/auth/authenticate", body: { name, password }, headers: NEEDS_LEADER, read };
}

interface StatusFields {
  readonly version: string;
  readonly leader?: string;
  readonly isLearner?: boolean;
  readonly errors?: readonly string[];
}

/** With authentication on, it is for root alone in 3.4 from .42, 3.5.28 to .31, and 3.6 before .12. */
export const STATUS: Query<Status> = {
  path: "/v3/maintenance/status",
  body: {},
  read: reader<StatusFields, Omit<Status, keyof Responder>>(
    {
      version: matching(/^[\w.+-]{1,40}$/),
      leader: optional(UINT64),
      isLearner: optional("boolean"),
      errors: optional(listOf("string")),
    },
    ({ version, leader = "0", isLearner = false, errors = [] }) => ({
      version,
      hasLeader: leader !== "0",
      leaderId: leader === "0" ? undefined : hex(leader),
      isLearner,
      alarms: errors.flatMap((error) => /alarm:\s*([A-Z]{1,20})/.exec(error)?.[1] ?? []),
    }),
  ),
};

interface ListFields {
  readonly members: readonly {
    ID: string;
    isLearner?: boolean;
    name?: unknown;
    clientURLs?: unknown;
  }[];
}

/** Comes from the member's own copy, so it needs no majority. A few releases keep it for root. */
export const MEMBER_LIST: Query<Responder & { members: readonly EtcdMember[] }> = {
  path: "/v3/cluster/member/list",
  body: {},
  read: reader<ListFields, { members: EtcdMember[] }>(
    {
      members: listOf({
        ID: UINT64,
        isLearner: optional("boolean"),
        name: optional("string"),
        clientURLs: optional(listOf("string")),
      }),
    },
    ({ members }) => ({
      members: members.map(({ ID, isLearner = false, name, clientURLs }) => ({
        id: hex(ID),
        isLearner,
        label: JSON.stringify([name, clientURLs]),
      })),
    }),
  ),
};

/** The words of an error of the gateway. Every release has `code` and `message`. */
export function complaintIn(text: string): string | undefined {
  const error = parseShaped(text, { code: "number", message: "string" });
  return (error as { message: string } | undefined)?.message;
}
