/** Runs errands at the arbitrator's joining desk, one connection each. */
import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { Conversation } from "../../doctor/conversation.js";
import { type Identity, privateKeyPem } from "../../pki/contents.js";
import { tolerateDates } from "../../pki/peer-check.js";
import { ERRORS, type Message } from "../../protocol/messages.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import { errorMessage } from "../../pure/errors.js";
import { endpointOf, rankAddresses } from "../../qdevice/core/paths/path.js";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import { lookUp } from "../../runtime/lookup.js";
import { type Address, addressesInWords } from "../core/address.js";
import { sha256 } from "./token.js";

const WAIT_MS = 8000;
const IPS_TRIED_MAX = 4;

const NO_DESK =
  "it takes no tokens, so it is stock corosync-qnetd or castvote's first release. Check the " +
  "address, or upgrade it.";
const OTHER_CA =
  "its CA is not the expected one, so nothing was sent to it. Another host answers at this " +
  "address, or the arbitrator has a new CA. Check the address, and get a new token.";

export interface Arbitrator {
  readonly clusterName: string;
  readonly addresses: readonly Address[];
  /** The SHA-256 of its CA's certificate. */
  readonly authorityHash: Buffer;
}

export type Errand = Omit<Message, "type">;
/** With the CA that the hash stands for. */
export type Answer = Message & { readonly ca: X509Certificate };

/** The arbitrator was verified, and said no. */
export class Refused extends Error {
  /** Whether it holds against the certificate, and not just this errand. */
  readonly isOfCertificate: boolean;

  constructor({ error, reason }: Message) {
    super(`The arbitrator refused: ${reason ?? `error ${error}.`}`);
    this.isOfCertificate = error === ERRORS.revoked || error === ERRORS.notCertified;
  }
}

export class DeskClient {
  /** After `tryAddresses`, only those that answered. */
  private addresses: readonly Address[];

  constructor(
    readonly arbitrator: Arbitrator,
    private readonly settings: QdeviceSettings,
  ) {
    this.addresses = arbitrator.addresses;
  }

  /** Tries every address, and gives what is wrong with those that fail. Throws if all do. */
  async tryAddresses(): Promise<string[]> {
    const tries = await Promise.all(
      this.addresses.map((address) =>
        this.visit(address, undefined, undefined).then(() => undefined, errorMessage),
      ),
    );
    const faults = tries.flatMap((fault) => fault ?? []);
    if (faults.length === tries.length) throw new Error(faults.join(" "));
    this.addresses = this.addresses.filter((_, index) => tries[index] === undefined);
    return faults;
  }

  async ask(errand: Errand, identity?: Identity): Promise<Answer> {
    const faults: string[] = [];
    for (const address of this.addresses) {
      const answer = await this.visit(address, errand, identity).catch(
        (error: unknown) => void faults.push(errorMessage(error)),
      );
      if (answer === undefined) continue;
      if (answer.type !== "errandReply" || answer.error !== ERRORS.none) throw new Refused(answer);
      return answer;
    }
    throw new Error(faults.join(" "));
  }

  /** The cluster's nodes that are connected. Undefined if the certificate is not accepted. */
  async standing(identity: Identity): Promise<number[] | undefined> {
    try {
      const { nodes = [] } = await this.ask({ errand: "standing" }, identity);
      return nodes.map(({ nodeId }) => nodeId);
    } catch (error) {
      if (error instanceof Refused && error.isOfCertificate) return undefined;
      throw error;
    }
  }

  private async visit(
    address: Address,
    errand: Errand | undefined,
    identity: Identity | undefined,
  ): Promise<Answer> {
    const { host, port } = address;
    const ips = await lookUp(host, { waitMs: WAIT_MS }).catch((cause: unknown) => {
      throw new Error(
        `Can't reach the arbitrator at ${addressesInWords([address])}: ${errorMessage(cause)}. Add the name to DNS or ` +
          '/etc/hosts, or give "castvote invite" an IP address with --address.',
      );
    });
    const faults: string[] = [];
    for (const ip of rankAddresses(ips).slice(0, IPS_TRIED_MAX)) {
      const conversation = new Conversation(ip, port, this.settings, WAIT_MS);
      try {
        return await this.converse(conversation, errand, identity);
      } catch (error) {
        faults.push(`Can't use the arbitrator at ${endpointOf(ip, port)}: ${errorMessage(error)}`);
      } finally {
        await conversation.close();
      }
    }
    throw new Error(faults.join(" "));
  }

  /** The errand, with its secret, goes only to a holder of the arbitrator's certificate from that CA. */
  private async converse(
    conversation: Conversation,
    errand: Errand | undefined,
    identity: Identity | undefined,
  ): Promise<Answer> {
    const { clusterName, authorityHash } = this.arbitrator;
    const greeting = await conversation.greet({ clusterName, forDesk: true });
    if (!greeting.forDesk) throw new Error(NO_DESK);
    if (greeting.tls === "off") throw new Error("it offers no TLS. Start it without -s off.");
    if (!greeting.authority || !sha256(greeting.authority).equals(authorityHash))
      throw new Error(OTHER_CA);
    const ca = new X509Certificate(greeting.authority);
    const own = identity && {
      cert: identity.certificate.toString(),
      key: privateKeyPem(identity.key),
    };
    const context = createSecureContext({
      ca: ca.toString(),
      ...own,
      ecdhCurve: KEY_EXCHANGE_GROUPS,
    });
    await conversation.secure(tolerateDates(context, [ca], "server", () => undefined));
    return { ...(errand ? await conversation.ask({ type: "errand", ...errand }) : greeting), ca };
  }
}
