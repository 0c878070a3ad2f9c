/** Gets one node its certificate. Every step can be repeated. */
import { createPublicKey, X509Certificate } from "node:crypto";
import { existsSync, renameSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { createPkcs12, generateKey } from "../../pki/certificates.js";
import { CLUSTER_NICKNAME, publicKeyDer } from "../../pki/contents.js";
import { syncFolder } from "../../pki/files.js";
import { addIdentity, createStore, SHARED_MODES } from "../../pki/write-store.js";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import { DeskClient, type Errand } from "./desk-client.js";
import { type Membership, readMembership, requireFit } from "./membership.js";
import { clearStaged, readStaged, type Staged, writeStaged } from "./stage.js";
import { sha256, type Token } from "./token.js";

export interface Standing {
  /** Where the node has a certificate that the arbitrator accepts. */
  readonly certificate: "inStore" | "staged" | "none";
  /** The cluster's nodes at this arbitrator. Known only with a certificate. */
  readonly connected: readonly number[];
  readonly warnings: readonly string[];
}

/** Both as base64. */
export interface Bundle {
  readonly ca: string;
  readonly pkcs12: string;
}

export class Enrolment {
  private readonly desk: DeskClient;

  constructor(
    private readonly token: Token,
    private readonly nodeId: number,
    private readonly settings: QdeviceSettings,
    /** For another node, which cannot do this itself and gets a bundle. */
    private readonly isStandIn: boolean = false,
  ) {
    this.desk = new DeskClient(token, settings);
  }

  /** Changes nothing, here or on the arbitrator. Throws unless `certify` would work. */
  async examine(): Promise<Standing> {
    const warnings = await this.desk.tryAddresses();
    const standing = await this.standing();
    if (standing.certificate === "none")
      await this.desk.ask(this.claim("check", this.stagedForToken));
    return { ...standing, warnings };
  }

  /** Leaves the store alone, and proves the certificate on a connection of its own. */
  async certify(): Promise<Standing> {
    const { token, nodeId, desk } = this;
    const { nssDbDir } = this.settings;
    const before = await this.standing();
    if (before.certificate === "inStore") clearStaged(nssDbDir, nodeId);
    if (before.certificate !== "none") return before;

    // On disk first: the token will certify this node for no other key.
    const staged = this.stagedForToken ?? { invitationId: token.id, key: await generateKey() };
    writeStaged(nssDbDir, nodeId, staged);
    const { certificate: der, ca } = await desk.ask({
      ...this.claim("certify", staged),
      renews: !this.isStandIn,
    });
    const certificate = new X509Certificate(der ?? "");
    requireFit(certificate, { ca, key: staged.key });
    writeStaged(nssDbDir, nodeId, { ...staged, issued: { certificate, ca } });
    const after = await this.standing();
    if (after.certificate !== "none") return after;
    throw new Error(
      "The arbitrator refuses the certificate that it has just made. Check its clock and its log.",
    );
  }

  /** Makes a new store of what is staged. An old one is kept under `suffix`. */
  async install(suffix: string): Promise<void> {
    const storeDir = resolve(this.settings.nssDbDir);
    const staged = readStaged(storeDir, this.nodeId);
    if (!staged?.issued) return;
    const { certificate, ca } = staged.issued;
    if (existsSync(storeDir)) renameSync(storeDir, storeDir + suffix);
    syncFolder(dirname(storeDir));
    createStore(storeDir, { ca, identities: [], modes: SHARED_MODES }, {});
    await addIdentity(storeDir, {
      nickname: this.settings.certNickname,
      certificate,
      key: staged.key,
    });
    clearStaged(storeDir, this.nodeId);
  }

  /** What is staged, in the form that stock's tools import. */
  bundle(): Bundle | undefined {
    const staged = readStaged(this.settings.nssDbDir, this.nodeId);
    if (!staged?.issued) return undefined;
    const { certificate, ca } = staged.issued;
    const pkcs12 = createPkcs12({ nickname: CLUSTER_NICKNAME, certificate, key: staged.key }, [ca]);
    return { ca: Buffer.from(ca.toString()).toString("base64"), pkcs12: pkcs12.toString("base64") };
  }

  /** Ends the token. */
  async finish(): Promise<void> {
    await this.desk.ask(this.claim("finish", undefined));
  }

  async standing(): Promise<Standing> {
    const { nssDbDir } = this.settings;
    const staged = readStaged(nssDbDir, this.nodeId);
    const stored = this.isStandIn
      ? undefined
      : await readMembership(this.settings).catch(() => undefined);
    const candidates: [Standing["certificate"], Membership | undefined][] = [
      ["inStore", stored],
      ["staged", staged?.issued && { ...staged.issued, key: staged.key }],
    ];
    for (const [certificate, identity] of candidates) {
      if (!identity || !sha256(identity.ca.raw).equals(this.token.authorityHash)) continue;
      const connected = await this.desk.standing(identity);
      if (connected) return { certificate, connected, warnings: [] };
    }
    return { certificate: "none", connected: [], warnings: [] };
  }

  private get stagedForToken(): Staged | undefined {
    const staged = readStaged(this.settings.nssDbDir, this.nodeId);
    return staged?.invitationId === this.token.id ? staged : undefined;
  }

  private claim(errand: "check" | "certify" | "finish", staged: Staged | undefined): Errand {
    const { id: invitationId, secret } = this.token;
    const publicKey = staged && publicKeyDer(createPublicKey(staged.key));
    return { errand, invitationId, secret, nodeId: this.nodeId, publicKey };
  }
}
