/**
 * Pieces are pulled only as fast as the client reads, and votes are served between them.
 * Long work that has nothing to send yet yields empty pieces.
 */
export type Body = string | Iterable<string> | AsyncIterable<string>;

export interface Route {
  readonly contentType: string;
  /** Added to the security headers, or in place of those of the same name. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Its work grows with the number of clusters, so only a few of its replies run at once. */
  readonly heavy?: boolean;
  /** Why the answer is 503 just now, if it is. Also asked for HEAD. */
  readonly unavailable?: () => string | undefined;
  /** Not called for HEAD. */
  readonly body: (query: URLSearchParams) => Body | Promise<Body>;
}

/** By path, such as `/status`. */
export type Routes = Readonly<Record<string, Route>>;

export const TEXT_TYPE = "text/plain; charset=utf-8";
export const JSON_TYPE = "application/json; charset=utf-8";

/** Says only that the daemon answers: a restart on a failed probe would not bring a vote back. */
export const HEALTHZ: Route = { contentType: TEXT_TYPE, body: () => "ok\n" };
