import { randomId } from "../../runtime/random-id.js";
import { readVersion } from "../../runtime/version.js";
import type { QnetdEvent } from "../core/events.js";
import { Election, TTL_MS } from "../core/group/election.js";
import { formatCharter, GROUP_VERSION } from "../core/group/keys.js";
import { whyForeign, type Applicant } from "./admission.js";
import { Elector } from "./elector.js";
import { StoredGroupFile } from "./stored-group.js";

/** A member that finds a mistake this soon after its start is taken to be the mistaken one. */
const NEWCOMER_MS = 15_000;

export interface Voice {
  readonly publish: (event: QnetdEvent) => void;
  /** Ends the daemon. */
  readonly fail: (reason: string) => void;
}

/** An admitted member's part in etcd: it stands for owner, and follows who else belongs. */
export class Membership {
  readonly election: Election;
  readonly elector: Elector;
  readonly file: StoredGroupFile;
  private readonly admittedMs = performance.now();
  private last: { term: string | undefined; listed: readonly string[] } = { term: "", listed: [] };
  private told: string | undefined;

  /** `onStep` is called after each step of the election. */
  constructor(
    readonly id: string,
    private readonly applicant: Applicant,
    private readonly voice: Voice,
    onStep: () => void,
  ) {
    const { address, run, links, store, storedPath, identity } = applicant;
    this.election = new Election({
      address,
      run,
      version: readVersion(),
      charter: formatCharter(id, identity().authority),
      ttlMs: TTL_MS,
      newTerm: randomId,
      get misses(): string[] {
        return links.addressesThatAre("down");
      },
      get rivalTerm(): string | undefined {
        return links.alone.length > 0 ? "" : links.owners.map(({ term }) => term).sort()[0];
      },
    });
    this.elector = new Elector(this.election, store, onStep, voice.publish);
    this.file = new StoredGroupFile(storedPath, (message) =>
      voice.publish({ type: "group", level: "warn", message }),
    );
  }

  /** Set while etcd has another group under this one's prefix. */
  get foreignFault(): string | undefined {
    const text = this.election.foreignCharter;
    return text === undefined ? undefined : whyForeign(text, this.id, this.applicant);
  }

  /** Why this member cannot be the owner, while it cannot. */
  get fault(): string | undefined {
    return this.foreignFault ?? this.elector.fault;
  }

  /** Links to the members that etcd lists, and remembers them for the next start. */
  followRoster(etcdClusterId: string | null): void {
    const { election, id } = this;
    const { address: self, prefix, links } = this.applicant;
    const mistake = election.hasTwin
      ? `Another member has --advertise ${self} too. Give each member an address of its own.`
      : this.foreignFault;
    this.tell(mistake);
    if (mistake) return;
    const listed = election.roster.listed.map(({ address }) => address);
    const term = election.watch.record?.term;
    // Only a dismissal ends a link. An etcd that was wiped, or is another, lacks members too.
    const dismissed = term === this.last.term ? this.last.listed : [];
    for (const address of dismissed) if (!listed.includes(address)) links.forget(address);
    this.last = { term, listed };
    links.add(listed);
    const members = [self, ...links.all.map(({ address }) => address)].sort();
    const alone = links.addressesThatAre("alone");
    this.file.save({ version: GROUP_VERSION, id, prefix, etcdClusterId, self, members, alone });
  }

  private tell(mistake: string | undefined): void {
    const { resignedTerm } = this.election;
    const resigned =
      resignedTerm &&
      `This member gave up term ${resignedTerm}, since most members cannot reach ${this.applicant.address}. ` +
        "Open that port to them.";
    const message = mistake ?? resigned;
    if (message === this.told) return;
    this.told = message;
    if (mistake && performance.now() - this.admittedMs < NEWCOMER_MS) this.voice.fail(mistake);
    else if (message) this.voice.publish({ type: "group", level: "error", message });
  }
}
