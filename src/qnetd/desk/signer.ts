/** Signs certificates in a thread, so that no vote waits for one. */
import { once } from "node:events";
import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { Worker } from "node:worker_threads";
import type { Identity } from "../../pki/contents.js";
import { Denial } from "../core/register/changes.js";
import type { SigningJob } from "./signer-thread.js";

// Spelled from the package's root, so that it also holds when this file runs from src/.
const THREAD = new URL("../../../dist/qnetd/desk/signer-thread.js", import.meta.url);
const SIGNING_MS_MAX = 60_000;
/** The thread takes megabytes, and is seldom needed. */
const IDLE_MS_MAX = 5000;
const KEY_BITS = { min: 2048, max: 8192 } as const;

export function readPublicKey(der: Uint8Array): KeyObject {
  try {
    const key = createPublicKey({ key: Buffer.from(der), format: "der", type: "spki" });
    const bits = key.asymmetricKeyDetails?.modulusLength ?? 0;
    if (key.asymmetricKeyType === "rsa" && bits >= KEY_BITS.min && bits <= KEY_BITS.max) return key;
  } catch {
    // Refused below, like any other unfit key.
  }
  throw new Denial(`The key must be RSA, of ${KEY_BITS.min} to ${KEY_BITS.max} bits.`);
}

/** Takes one job at a time. */
export class Signer {
  private worker: Worker | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  async sign(
    { certificate, key }: Identity,
    request: SigningJob["request"],
    renews: boolean,
  ): Promise<X509Certificate> {
    clearTimeout(this.idleTimer);
    const worker = (this.worker ??= new Worker(THREAD, { execArgv: [] }).on(
      "error",
      () => undefined,
    ));
    worker.unref();
    try {
      worker.postMessage({ authority: certificate.raw, key, request, renews } satisfies SigningJob);
      const signal = AbortSignal.timeout(SIGNING_MS_MAX);
      const [der] = (await once(worker, "message", { signal })) as [Uint8Array];
      this.idleTimer = setTimeout(() => this.dismiss(), IDLE_MS_MAX).unref();
      return new X509Certificate(der);
    } catch (error) {
      this.dismiss();
      throw error;
    }
  }

  private dismiss(): void {
    void this.worker?.terminate();
    this.worker = undefined;
  }
}
