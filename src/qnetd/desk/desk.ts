/** The joining desk: it alone makes invitations, signs for them and revokes. It never votes. */
import { createHash, type KeyObject, randomBytes, type X509Certificate } from "node:crypto";
import {
  CA_NICKNAME,
  certificatesNamed,
  type Identity,
  isSignedBy,
  pairWithKeys,
  type StoreContents,
} from "../../pki/contents.js";
import { INVITATION_ID_BYTES, SECRET_BYTES } from "../../protocol/values.js";
import type { Clusters } from "../core/clusters/cluster-table.js";
import type { QnetdEvent } from "../core/events.js";
import { Denial, VALID_FOR_MS_MAX, withInvitation } from "../core/register/changes.js";
import type { Invitation, Register } from "../core/register/register.js";
import { RegisterFile, registerPath } from "./register-file.js";
import type { RegisterStore } from "./register-store.js";
import { Signer } from "./signer.js";

export interface DeskOptions {
  readonly storeDir: string;
  readonly certNickname: string;
  readonly publish: (event: QnetdEvent) => void;
  /** Undefined until the arbitrator listens. */
  readonly clusters: () => Clusters | undefined;
  /** Without it, the file in the store. */
  readonly register?: RegisterStore | undefined;
}

export interface NewInvitation {
  readonly register: Register;
  readonly invitation: Invitation;
  readonly secret: Buffer;
}

/** The secret is random and long, so a plain hash keeps it. */
export function hashOfSecret(secret: Uint8Array): Buffer {
  return createHash("sha256").update(secret).digest();
}

export function makeInvitation(
  register: Register,
  name: string,
  madeBy: Invitation["madeBy"],
  validForMs: number,
): NewInvitation {
  if (!(validForMs > 0 && validForMs <= VALID_FOR_MS_MAX)) {
    throw new Denial("An invitation can last for up to 30 days. Give --expires a shorter time.");
  }
  const secret = randomBytes(SECRET_BYTES);
  const invitation: Invitation = {
    id: randomBytes(INVITATION_ID_BYTES).toString("hex"),
    secretHash: hashOfSecret(secret).toString("hex"),
    expiresAtMs: Date.now() + validForMs,
    madeBy,
    state: "open",
  };
  return { register: withInvitation(register, name, invitation, Date.now()), invitation, secret };
}

export class Desk {
  readonly register: RegisterStore;
  /** The CA that signed the arbitrator's own certificate, if the store has its key. */
  authority: Identity | undefined;
  private readonly signer = new Signer();

  constructor(readonly options: DeskOptions) {
    this.register =
      options.register ?? new RegisterFile(registerPath(options.storeDir), options.publish);
  }

  adopt(contents: StoreContents): void {
    const own = certificatesNamed(contents, this.options.certNickname);
    this.authority = pairWithKeys(certificatesNamed(contents, CA_NICKNAME), contents.keys).findLast(
      ({ certificate, key }) =>
        key.asymmetricKeyType === "rsa" && own.some((it) => isSignedBy(it, certificate)),
    );
  }

  requireAuthority(): Identity {
    if (this.authority) return this.authority;
    throw new Denial(
      `The arbitrator cannot sign: ${this.options.storeDir} has no "${CA_NICKNAME}" with an RSA ` +
        "key that signed its own certificate. Certify the cluster with the CA that did.",
    );
  }

  /** Only during a change of the register, which keeps it to one at a time. */
  sign(commonName: string, publicKey: KeyObject, renews: boolean): Promise<X509Certificate> {
    return this.signer.sign(this.requireAuthority(), { commonName, publicKey }, renews);
  }

  connectedNodes(name: string): number[] {
    return [...(this.options.clusters()?.get(name)?.members.keys() ?? [])].sort((a, b) => a - b);
  }

  /** `what` follows the cluster's name. */
  note(cluster: string, what: string): void {
    const message = `Cluster "${cluster}": ${what}`;
    this.options.publish({ type: "desk", level: "notice", message, cluster, security: "verified" });
  }
}
