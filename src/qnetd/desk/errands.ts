/** What the desk does for a peer: three errands with a token, and three with a certificate. */
import { timingSafeEqual, type X509Certificate } from "node:crypto";
import { keyIdOf, publicKeyDer } from "../../pki/contents.js";
import { isDueForRenewal } from "../../pki/dates.js";
import { explainError } from "../../protocol/errors.js";
import { ERRORS, type Fault, type Message } from "../../protocol/messages.js";
import { foldName } from "../../protocol/values.js";
import { secondsInWords } from "../../pure/words.js";
import { Allowance } from "../core/register/allowance.js";
import {
  checkClaim,
  Denial,
  ended,
  renewed,
  VALID_FOR_MS_DEFAULT,
  withCertificate,
} from "../core/register/changes.js";
import type { Invitation, Register } from "../core/register/register.js";
import { type Desk, hashOfSecret, makeInvitation } from "./desk.js";
import type { RegisterWork } from "./register-store.js";
import { readPublicKey } from "./signer.js";

export const GUESSES = { burst: 10, intervalMs: 6000 } as const;
/** The burst certifies the largest cluster. */
const CHANGES = { burst: 400, intervalMs: 5000 } as const;
/** For each cluster, so that none can keep another waiting for long. */
const WAITING_MAX = 32;

export interface Caller {
  readonly host: string;
  readonly clusterName: string;
  /** Set if it is valid here, and has that name. */
  readonly certificate: X509Certificate | undefined;
}

export type Answer = Omit<Message, "type">;

/** A refusal that the caller's program tells apart by its code. */
export class CodedDenial extends Denial {
  constructor(readonly fault: Fault) {
    super(explainError(ERRORS[fault]));
  }
}

export class Errands {
  private readonly guesses = new Allowance(GUESSES.burst, GUESSES.intervalMs);
  private readonly changes = new Allowance(CHANGES.burst, CHANGES.intervalMs);
  private readonly waiting = new Map<string, number>();

  constructor(readonly desk: Desk) {}

  /** Rejects with a `Denial` if the errand is refused. */
  async run(request: Message, caller: Caller): Promise<Answer> {
    await this.desk.register.caughtUp?.();
    switch (request.errand) {
      case "check":
        this.claim(request, caller, this.desk.register.current);
        return {};
      case "certify":
        return this.certify(request, caller);
      case "finish":
        return this.finish(request, caller);
      case "standing":
        this.keyOf(caller, this.desk.register.current);
        return {
          nodes: this.desk.connectedNodes(caller.clusterName).map((nodeId) => ({ nodeId })),
        };
      case "invite":
        return this.invite(request, caller);
      case "renew":
        return this.renew(caller);
      case undefined:
        throw new CodedDenial("optionMissing");
    }
  }

  private certify(request: Message, caller: Caller): Promise<Answer> {
    const claim = (register: Register): ReturnType<Errands["claim"]> =>
      this.claim(request, caller, register);
    return this.change(caller, claim, async ({ invitation, nodeId }, register, save) => {
      const publicKey = readPublicKey(request.publicKey ?? new Uint8Array());
      const record = register.recordOf(caller.clusterName);
      // The name is the invitation's. Nothing but the key comes from the request.
      const { raw, validTo } = await this.desk.sign(
        record.name,
        publicKey,
        request.renews === true,
      );
      const keyId = keyIdOf(publicKeyDer(publicKey));
      const issued = {
        keyId,
        nodeId,
        invitationId: invitation.id,
        endsAtMs: Date.parse(validTo),
        revoked: false,
      };
      await save(register.with(withCertificate(record, issued)));
      this.desk.note(
        record.name,
        `certified node ${nodeId} for ${caller.host}, by invitation ${invitation.id}.`,
      );
      return { certificate: raw };
    });
  }

  private finish(request: Message, caller: Caller): Promise<Answer> {
    const find = (register: Register): Invitation => this.invitationOf(request, caller, register);
    return this.change(caller, find, async ({ id, state, madeBy }, register, save) => {
      const record = register.recordOf(caller.clusterName);
      // A token for a further node is not spent by being tried on one that has joined.
      const isSpent =
        madeBy === "arbitrator" || record.certificates.some((it) => it.invitationId === id);
      if (state !== "open" || !isSpent) return {};
      await save(register.with(ended(record, id, "used")));
      this.desk.note(record.name, `its join is complete, so invitation ${id} has ended.`);
      return {};
    });
  }

  private invite({ validForMs = VALID_FOR_MS_DEFAULT }: Message, caller: Caller): Promise<Answer> {
    const { clusterName, host } = caller;
    return this.change(
      caller,
      (register) => this.keyOf(caller, register),
      async (_, register, save) => {
        this.desk.requireAuthority();
        const made = makeInvitation(register, clusterName, "node", validForMs);
        await save(made.register);
        this.desk.note(
          clusterName,
          `${host} made invitation ${made.invitation.id}, for a further node.`,
        );
        return { invitationId: made.invitation.id, secret: made.secret, validForMs };
      },
    );
  }

  /** An empty answer says that by this clock it is not due. */
  private renew(caller: Caller): Promise<Answer> {
    const { clusterName, certificate, host } = caller;
    return this.change(
      caller,
      (register) => this.keyOf(caller, register),
      async (keyId, register, save) => {
        if (!certificate || !isDueForRenewal(certificate, Date.now())) return {};
        const name = String(certificate.toLegacyObject().subject.CN);
        const { raw, validTo } = await this.desk.sign(name, certificate.publicKey, true);
        // Only the date would be noted, and a full disk must never come to cost a vote.
        const record = renewed(register.recordOf(clusterName), keyId, Date.parse(validTo));
        await save(register.with(record)).catch(() => undefined);
        this.desk.note(name, `renewed the certificate of ${host}, until ${validTo}.`);
        return { certificate: raw };
      },
    );
  }

  /** `entitle` runs first, so that no stranger waits in the queue, and again when its turn comes. */
  private async change<Right>(
    { clusterName }: Caller,
    entitle: (register: Register) => Right,
    work: (right: Right, ...args: Parameters<RegisterWork<Answer>>) => Promise<Answer>,
  ): Promise<Answer> {
    entitle(this.desk.register.current);
    const name = foldName(clusterName);
    const waiting = this.waiting.get(name) ?? 0;
    if (waiting >= WAITING_MAX || this.changes.waitMs(name, performance.now()) > 0) {
      throw new Denial("This cluster has made too many requests. Try again in a minute.");
    }
    this.changes.spend(name, performance.now());
    this.waiting.set(name, waiting + 1);
    try {
      return await this.desk.register.change((register, save) =>
        work(entitle(register), register, save),
      );
    } finally {
      const left = (this.waiting.get(name) ?? 1) - 1;
      if (left > 0) this.waiting.set(name, left);
      else this.waiting.delete(name);
    }
  }

  private keyOf({ clusterName, certificate }: Caller, register: Register): string {
    if (certificate === undefined) throw new CodedDenial("notCertified");
    const keyId = keyIdOf(publicKeyDer(certificate.publicKey));
    if (register.bars(clusterName, keyId)) throw new CodedDenial("revoked");
    return keyId;
  }

  private claim(
    request: Message,
    caller: Caller,
    register: Register,
  ): { invitation: Invitation; nodeId: number } {
    const invitation = this.invitationOf(request, caller, register);
    const { nodeId, publicKey } = request;
    if (nodeId === undefined) throw new CodedDenial("optionMissing");
    const keyId = publicKey && keyIdOf(publicKeyDer(readPublicKey(publicKey)));
    checkClaim(register.recordOf(caller.clusterName), invitation, { nodeId, keyId }, Date.now());
    return { invitation, nodeId };
  }

  /** A wrong name, id or secret all get one answer. */
  private invitationOf(
    { invitationId, secret }: Message,
    caller: Caller,
    register: Register,
  ): Invitation {
    const waitMs = this.guesses.waitMs(caller.host, performance.now());
    if (waitMs > 0) {
      throw new Denial(
        `Too many wrong tokens have come from this address. Try again in ${secondsInWords(waitMs)}.`,
      );
    }
    if (this.desk.register.fault !== undefined) {
      throw new Denial(
        'The arbitrator cannot read its register. Run "castvote status" there for the remedy.',
      );
    }
    const found = register
      .recordOf(caller.clusterName)
      .invitations.find(({ id }) => id === invitationId);
    const hash = hashOfSecret(secret ?? new Uint8Array());
    if (found && timingSafeEqual(hash, Buffer.from(found.secretHash, "hex"))) return found;
    this.guesses.spend(caller.host, performance.now());
    throw new Denial(
      "The arbitrator has no such invitation for this cluster: the token is wrong, or ended " +
        'long ago. Get a new one with "castvote invite NAME" on the arbitrator.',
    );
  }
}
