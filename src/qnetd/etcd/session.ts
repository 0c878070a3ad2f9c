import { createSecureContext } from "node:tls";
import { endsBy } from "../../runtime/ends-by.js";
import type { EtcdSettings } from "../settings.js";
import type { Access } from "./access.js";
import { Breakdown, Channel, isDistrust } from "./channel.js";
import { complainsOf } from "./complaint.js";
import { EtcdError } from "./error.js";
import { Faults } from "./faults.js";
import { authenticate, type Query, STATUS } from "./gateway.js";

/** A login takes a run of bcrypt and a round of raft. It outlasts the request that called for it. */
const LOGIN_MS_MAX = 5000;
/** A wrong password costs etcd as much as a right one. */
const REFUSED_LOGIN_PAUSE_MS = 5000;

/** Asks one of etcd's URLs, and logs in whenever etcd calls for that. */
export class Session {
  readonly faults: Faults;
  private readonly channel: Channel;
  private otherScheme: Channel | undefined;
  /** Each of etcd's members lets a token expire by itself, and forgets it at a restart. */
  private token: string | undefined;
  private login: Promise<void> | undefined;
  private refusal: { readonly error: EtcdError; readonly untilMs: number } | undefined;

  constructor(
    private readonly url: string,
    private readonly settings: EtcdSettings,
    private readonly access: Access,
  ) {
    this.channel = new Channel(url, access.tls);
    this.faults = new Faults(url, settings, access.password);
  }

  get isLoggingIn(): boolean {
    return this.login !== undefined;
  }

  /** Rejects with an `EtcdError`. Repeats a query only if etcd has refused it for its token. */
  async ask<Answer>(query: Query<Answer>, untilMs: number): Promise<Answer> {
    const { token } = this;
    try {
      return await this.send(query, token, untilMs);
    } catch (error) {
      if (this.settings.user === undefined || !complainsOf(error, "token", "noUser")) throw error;
    }
    if (this.token === token) this.token = undefined;
    if (this.token === undefined) await this.awaitLogin(untilMs);
    return this.send(query, this.token, untilMs);
  }

  /**
   * For when etcd is silent. A token names a place in etcd's log, and a restored etcd waits until it
   * gets there before it refuses the token.
   */
  startAfresh(): void {
    this.token = undefined;
    this.channel.dropIdleSockets();
  }

  close(): void {
    this.channel.close();
    this.otherScheme?.close();
  }

  private async awaitLogin(untilMs: number): Promise<void> {
    try {
      if (this.refusal && performance.now() < this.refusal.untilMs) throw this.refusal.error;
      this.login ??= this.logIn().finally(() => (this.login = undefined));
      if (!(await endsBy(untilMs, this.login)))
        throw this.faults.ofBreakdown(new Breakdown("LATE", "exchange"));
    } catch (error) {
      // Whatever became of the login, the query itself was refused.
      if (!(error instanceof EtcdError) || error.hadNoEffect) throw error;
      throw new EtcdError(error.kind, error.message, true);
    }
  }

  private async logIn(): Promise<void> {
    const query = authenticate(this.settings.user ?? "", this.access.password ?? "");
    try {
      ({ token: this.token } = await this.send(query, undefined, performance.now() + LOGIN_MS_MAX));
    } catch (error) {
      if (complainsOf(error, "authOff")) return;
      if (error instanceof EtcdError && error.kind === "refused")
        this.refusal = { error, untilMs: performance.now() + REFUSED_LOGIN_PAUSE_MS };
      throw error;
    }
  }

  /** Sends no secret. */
  private speaksOtherScheme(untilMs: number): Promise<boolean> {
    const { url, access } = this;
    const otherUrl = url.replace(/^https?/, access.tls ? "http" : "https");
    this.otherScheme ??= new Channel(
      otherUrl,
      access.tls ? undefined : createSecureContext({ ca: [] }),
    );
    return this.otherScheme.send({ path: "/version" }, untilMs).then(
      ({ status }) => status === 200,
      (error: unknown) => error instanceof Breakdown && isDistrust(error),
    );
  }

  private async send<Answer>(
    query: Query<Answer>,
    token: string | undefined,
    untilMs: number,
  ): Promise<Answer> {
    const headers = { ...query.headers, ...(token && { Authorization: token }) };
    const reply = await this.channel
      .send({ ...query, headers }, untilMs)
      .catch(async (error: unknown) => {
        if (!(error instanceof Breakdown)) throw error;
        // Etcd hangs up without a word on a client that has the wrong scheme.
        const mayBeScheme = query.path === STATUS.path && /^(ECONNRESET|EPIPE)$/.test(error.code);
        if (mayBeScheme && (await this.speaksOtherScheme(untilMs)))
          throw this.faults.ofWrongScheme();
        throw this.faults.ofBreakdown(error);
      });
    const answer = reply.status === 200 ? query.read(reply.text) : undefined;
    if (answer === undefined) throw this.faults.ofReply(reply);
    return answer;
  }
}
