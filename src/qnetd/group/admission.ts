/** The checks at a member's start. Each mistake that they catch could make a second arbitrator. */
import { setTimeout as sleep } from "node:timers/promises";
import { shellWord } from "../../pure/words.js";
import { randomId } from "../../runtime/random-id.js";
import { formatCharter, GROUP_VERSION, KEYS, parseCharter } from "../core/group/keys.js";
import type { KeyStore, Operation } from "../core/group/transaction.js";
import { EtcdError } from "../etcd/error.js";
import { Dialler, DialSilence, type DialError } from "./dial.js";
import { COPY_THE_STORE, type MemberIdentity } from "./identity.js";
import { MemberLink, type LinkState } from "./link.js";
import type { MemberLinks } from "./links.js";
import type { StoredGroup } from "./stored-group.js";

const REQUEST_MS_MAX = 2000;
const RETRY_MS = 250;
const REFOUNDING_TRIES = 12;
/** The other hosts may be starting their etcd at the same time. */
const FIRST_CONTACT_MS_MAX = 15_000;

export interface Applicant {
  readonly address: string;
  readonly run: string;
  readonly prefix: string;
  readonly stored: StoredGroup | undefined;
  readonly storedPath: string;
  readonly store: KeyStore;
  readonly links: MemberLinks;
  readonly signal: AbortSignal | undefined;
  readonly identity: () => MemberIdentity;
}

/** Why this member may not use the group that `text` names. `id` is that of its own group. */
export function whyForeign(
  text: string,
  id: string,
  { prefix, storedPath, identity }: Pick<Applicant, "prefix" | "storedPath" | "identity">,
): string {
  const found = parseCharter(text);
  const where = `under ${prefix} in etcd`;
  if (found === undefined)
    return `The keys ${where} are not those of a group of arbitrators. Choose another --etcd-prefix.`;
  if (found.version !== GROUP_VERSION)
    return `The group ${where} has format version ${found.version}, from a later castvote. Upgrade this member.`;
  if (found.authority !== identity().authority) {
    return (
      `The group ${where} has another CA than this member. ${COPY_THE_STORE} If the whole group has ` +
      `a new CA, stop every member and run "etcdctl del --prefix ${shellWord(prefix)}".`
    );
  }
  return (
    `This member belongs to group ${id}, but the group ${where} is ${found.id}. Check --etcd. To move ` +
    `this member to that group, make sure that no member of its old one runs, and delete ${storedPath}.`
  );
}

/** Throws unless `--advertise` leads here. */
async function checkOwnAddress(applicant: Applicant): Promise<void> {
  const { address, run, stored, identity, signal } = applicant;
  const link = new MemberLink(address, new Dialler(address, identity), () => undefined);
  const untilMs = performance.now() + FIRST_CONTACT_MS_MAX;
  const faultOf = ({ state }: MemberLink): DialError | undefined =>
    state.kind === "down" ? state.fault : undefined;
  let state: LinkState;
  try {
    await link.tried;
    // An address that has worked before may only be waiting for DNS or the network, as at boot.
    if (faultOf(link)?.isDefinite === false && stored?.self === address) return;
    // This process is both ends of the link, so on a busy host the silence can be its own.
    while (faultOf(link) instanceof DialSilence && performance.now() < untilMs)
      await sleep(RETRY_MS, undefined, { signal });
    state = link.state;
  } finally {
    link.close();
  }
  if (state.kind === "up" && state.bulletin.run === run) return;
  const why = state.kind === "down" ? state.fault.message : "another arbitrator answers there.";
  throw new Error(
    `--advertise ${address} does not lead to this member: ${why} Give the name or address by ` +
      "which the other members reach this one, and the port of -p.",
  );
}

/** The group's key. A member that has no group yet writes `founding` if there is none. */
async function readCharter(store: KeyStore, founding?: string): Promise<string | undefined> {
  const get: Operation = { kind: "get", key: KEYS.charter };
  const puts: Operation[] = founding ? [{ kind: "put", key: KEYS.charter, value: founding }] : [];
  const conditions = [{ key: KEYS.charter, value: undefined }];
  const transaction = { conditions, onSuccess: [...puts, get], onFailure: [get] };
  return (await store.transact(transaction, REQUEST_MS_MAX)).entries.get(KEYS.charter);
}

const mayPass = (error: unknown): error is EtcdError =>
  error instanceof EtcdError && error.kind !== "refused";

async function firstCharter(applicant: Applicant): Promise<string | undefined> {
  const { store, stored, identity, signal } = applicant;
  const founding = stored ? undefined : formatCharter(randomId(), identity().authority);
  const untilMs = performance.now() + FIRST_CONTACT_MS_MAX;
  for (;;) {
    try {
      return await readCharter(store, founding);
    } catch (cause) {
      if (!mayPass(cause)) throw cause;
      if (performance.now() >= untilMs)
        throw new Error(`Can't join the group, which takes etcd the first time. ${cause.message}`, {
          cause,
        });
    }
    await sleep(RETRY_MS, undefined, { signal });
  }
}

/** Returns the id of the group. Throws what keeps this member out. */
export async function admit(applicant: Applicant): Promise<string> {
  const { address, stored, store, links, identity, signal } = applicant;
  await checkOwnAddress(applicant);
  const isKnown = stored?.self === address;
  for (let tries = 1; ; tries++) {
    let text: string | undefined;
    try {
      text = await (isKnown ? readCharter(store) : firstCharter(applicant));
    } catch (error) {
      // A member that has been admitted before can pass nodes on without etcd.
      if (isKnown && mayPass(error)) return stored.id;
      throw error;
    }
    const id = stored?.id ?? parseCharter(text)?.id ?? "";
    if (text === formatCharter(id, identity().authority)) return id;
    if (text !== undefined) throw new Error(whyForeign(text, id, applicant));
    await Promise.all(links.all.map(({ tried }) => tried));
    // After a wipe, the members that run put the group back within a beat or two.
    const [running] = links.all.filter(
      ({ state }) => state.kind === "up" && state.bulletin.seen !== "",
    );
    if (running === undefined) return id;
    if (tries >= REFOUNDING_TRIES) {
      throw new Error(
        `The etcd of --etcd knows nothing of this member's group, though its member ${running.address} is ` +
          "running. So that is another etcd. Give --etcd the same URLs as on the other members.",
      );
    }
    await sleep(RETRY_MS, undefined, { signal });
  }
}
