// Keeps a daemon's credentials in step with its store.

import { X509Certificate } from "node:crypto";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { SecureContext } from "node:tls";
import type { CertificateEvent, EventLevel } from "../pure/event.js";
import { errorCode, errorMessage } from "../pure/errors.js";
import type { Peer, StoreContents } from "./contents.js";
import { authoritiesIn, type PartialCredentials } from "./credentials.js";
import { type Expiry, expiryOf, expiryWarnings } from "./expiry.js";
import {
  credentialsIn,
  damageWarnings,
  partialCredentialsIn,
  requireStore,
  revocationWarnings,
} from "./load.js";
import { tolerateDates } from "./peer-check.js";
import { isPemStoreFile } from "./pem-store.js";
import { unusableStore } from "./read-store.js";

const POLL_MS = 1000;
/** A failure may pass with no change to the files: the host was short of memory, say. */
const RETRY_MS = 60_000;
/** The passing of time alone can make another certificate the one to use. */
const REREAD_MS = 3_600_000;
/** SQLite's journals exist while NSS is writing. */
const NSS_FILES = ["cert9.db", "key4.db", "cert9.db-journal", "key4.db-journal", "cert8.db"];

export interface WatchOptions {
  readonly storeDir: string;
  readonly nickname: string;
  readonly peer: Peer;
  readonly contextOf: (credentials: PartialCredentials) => SecureContext;
  readonly publish: (event: CertificateEvent) => void;
  /** Hears of each reading that is put to use. */
  readonly onContents?: (contents: StoreContents) => void;
  readonly pollMs?: number;
}

/** Differs after any change that could matter. Unlike inotify, it outlives a deleted folder. */
async function stampOf(storeDir: string): Promise<string> {
  const listed = await readdir(storeDir).catch((): string[] => []);
  const stamps: unknown[] = [];
  // One at a time: on a hung disk, each would take a thread of the pool that corosync's polls need.
  for (const name of [...NSS_FILES, ...listed.filter(isPemStoreFile).sort()]) {
    const stamp = await stat(join(storeDir, name)).then(
      ({ ino, size, mtimeMs, ctimeMs }) => [name, ino, size, mtimeMs, ctimeMs],
      errorCode,
    );
    stamps.push(stamp);
  }
  return JSON.stringify(stamps);
}

export class CredentialWatch {
  /** Without an expiry while the store is incomplete. */
  private loaded:
    | {
        text: string;
        context: SecureContext;
        expiry: Expiry | undefined;
        own: X509Certificate | undefined;
      }
    | undefined;
  private seenStamp = "";
  private readStamp = "";
  private rereadAtMs = 0;
  /** Why the store is unusable, while it is. */
  fault: string | undefined;
  /** What the last poll threw, if it did. */
  private pollFault: string | undefined;
  private storeWarnings: readonly string[] = [];
  private warnings: readonly string[] = [];
  private timer: NodeJS.Timeout | undefined;
  private onChange: ((context: SecureContext) => void) | undefined;
  private stopped = false;

  constructor(private readonly options: WatchOptions) {}

  get context(): SecureContext | undefined {
    return this.loaded?.context;
  }

  /** Of the certificates in use, which need not be those in the store. */
  get expiry(): Expiry | undefined {
    return this.loaded?.expiry;
  }

  get expiryWarnings(): string[] {
    return this.expiry ? expiryWarnings(this.expiry, this.options, Date.now()) : [];
  }

  get certificate(): X509Certificate | undefined {
    return this.loaded?.own;
  }

  /** The first reading. Throws the reason when the store is unusable. */
  async load(): Promise<void> {
    this.readStamp = await stampOf(this.options.storeDir);
    try {
      this.adopt(await this.read());
    } catch (error) {
      this.noteFault(error);
      throw error;
    }
  }

  /** Begins polling, whether or not `load` succeeded. `onChange` receives each new context. */
  follow(onChange: (context: SecureContext) => void): void {
    this.onChange = onChange;
    if (this.timer === undefined) this.schedule();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private schedule(): void {
    if (this.stopped) return;
    const poll = (): void => void this.pollSafely().finally(() => this.schedule());
    this.timer = setTimeout(poll, this.options.pollMs ?? POLL_MS).unref();
  }

  private async pollSafely(): Promise<void> {
    try {
      await this.poll();
      this.pollFault = undefined;
    } catch (error) {
      const message =
        `Can't check the certificate store ${this.options.storeDir}: ${errorMessage(error)}. ` +
        "The daemon carries on, but may miss a renewal or an expiry. If it does, restart it.";
      if (message !== this.pollFault) this.say("error", message);
      this.pollFault = message;
    }
  }

  private async poll(): Promise<void> {
    const stamp = await stampOf(this.options.storeDir);
    const isSettled = stamp === this.seenStamp;
    this.seenStamp = stamp;
    const isDue = stamp !== this.readStamp || performance.now() >= this.rereadAtMs;
    if (isSettled && isDue) await this.reload(stamp);
    this.warn();
  }

  private async reload(stamp: string): Promise<void> {
    const { storeDir } = this.options;
    const reading = this.read();
    await Promise.allSettled([reading]);
    // What was read during a write may be half old and half new.
    if ((await stampOf(storeDir)) !== stamp || this.stopped) return;
    this.readStamp = stamp;
    const { context: before, fault } = this;
    try {
      this.adopt(await reading);
    } catch (error) {
      const kept = before ? " The certificates loaded earlier stay in use until a restart." : "";
      if (errorMessage(error) !== fault) this.say("error", errorMessage(error) + kept);
      return this.noteFault(error);
    }
    const { context } = this;
    if (context && context !== before) {
      this.say("notice", `Loaded new certificates from ${storeDir}. New connections use them.`);
      this.onChange?.(context);
    } else if (fault !== undefined) {
      this.say("notice", `The certificate store ${storeDir} is usable again.`);
    }
  }

  private read(): Promise<StoreContents> {
    return requireStore(this.options.storeDir, this.options.peer);
  }

  private adopt(contents: StoreContents): void {
    const { storeDir, nickname, peer } = this.options;
    const { credentials, lacks } = partialCredentialsIn(storeDir, contents, nickname, peer);
    // Whole credentials are never given up for incomplete ones: that throws.
    const mustBeWhole = lacks.length === 0 || this.expiry !== undefined;
    const whole = mustBeWhole ? credentialsIn(storeDir, contents, nickname, peer) : undefined;
    const text = JSON.stringify([credentials.cert, credentials.ca]);
    if (this.loaded?.text !== text) {
      this.loaded = {
        text,
        context: this.contextOf(credentials),
        expiry: whole && expiryOf(whole),
        own: whole && new X509Certificate(whole.cert),
      };
    }
    this.options.onContents?.(contents);
    this.storeWarnings = [
      ...lacks,
      ...damageWarnings(storeDir, contents),
      ...revocationWarnings(storeDir, contents, peer),
    ];
    this.fault = undefined;
    this.rereadAtMs = performance.now() + REREAD_MS;
  }

  /** OpenSSL refuses short keys and SHA-1 signatures that NSS may still take. */
  private contextOf(credentials: PartialCredentials): SecureContext {
    const { storeDir, nickname, peer, contextOf } = this.options;
    try {
      const warn = (message: string): void => this.say("warn", message);
      return tolerateDates(contextOf(credentials), authoritiesIn(credentials), peer, warn);
    } catch (error) {
      throw unusableStore(
        storeDir,
        `TLS refuses "${nickname}" (${errorMessage(error).replace(/^error:\w+:.*:/, "")}). Issue a new certificate, with a ` +
          "key of at least 2048 bits and a SHA-256 signature.",
        error,
      );
    }
  }

  private noteFault(error: unknown): void {
    this.fault = errorMessage(error);
    this.rereadAtMs = performance.now() + RETRY_MS;
  }

  /** A warning of expiry counts the days left, so it is repeated once a day. */
  private warn(): void {
    const warnings = [...this.storeWarnings, ...this.expiryWarnings];
    for (const warning of warnings) if (!this.warnings.includes(warning)) this.say("warn", warning);
    this.warnings = warnings;
  }

  private say(level: EventLevel, message: string): void {
    this.options.publish({ type: "certificate", level, message });
  }
}
