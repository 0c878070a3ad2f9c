/** Tells the errors with which etcd answers apart, so that callers can act on them. */
import { EtcdError, type EtcdErrorKind } from "./error.js";

/** Etcd's own clients tell its errors apart by their words too, since many share a code. */
const TOPICS = {
  token: /invalid auth token|revision (of auth store|in header) is old/,
  noUser: /user name is empty/,
  authOff: /authentication is not enabled/,
  password: /authentication failed/,
  permission: /permission denied/,
  space: /database space exceeded/,
  corrupt: /corrupt cluster/,
  noLeader: /no leader/,
  learner: /not supported for learner/,
  election: /request timed out|leader changed|proposal dropped/,
  compacted: /revision has been compacted|is a future revision/,
  size: /too many operations|request is too large|larger than max/,
  invalid: /duplicate key|key is not provided/,
  gateway: /authentication handshake failed|tls: |x509: /,
} as const;
export type Topic = keyof typeof TOPICS;

export function topicOf(words: string): Topic | undefined {
  return (Object.keys(TOPICS) as Topic[]).find((name) => TOPICS[name].test(words));
}

/** Each of these is decided before a request is carried out, or in place of that. */
const WITHOUT_EFFECT: readonly Topic[] = ["token", "noUser", "noLeader", "learner"];

/** Etcd's answer was an error. */
export class Complaint extends EtcdError {
  constructor(
    readonly topic: Topic | undefined,
    kind: EtcdErrorKind,
    message: string,
  ) {
    super(kind, message, topic !== undefined && WITHOUT_EFFECT.includes(topic));
  }
}

export function complainsOf(error: unknown, ...topics: Topic[]): boolean {
  return error instanceof Complaint && topics.some((topic) => topic === error.topic);
}
