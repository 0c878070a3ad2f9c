/** The read-only HTTP server of both daemons. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { errorCode, errorMessage, systemErrorText } from "../../pure/errors.js";
import { lookUp } from "../../runtime/lookup.js";
import type { Log } from "../log/log.js";
import { formatAddress, type HttpAddress } from "./address.js";
import { writeBody } from "./body.js";
import { faultOfHost } from "./host.js";
import { TEXT_TYPE, type Route, type Routes } from "./route.js";

export interface HttpLimits {
  readonly connectionsMax: number;
  readonly headerBytesMax: number;
  readonly requestMsMax: number;
  readonly replyMsMax: number;
  /** For each heavy route, so that open pages cannot keep a scrape out. */
  readonly heavyRepliesMax: number;
}

export const HTTP_LIMITS: HttpLimits = {
  // Fits among the open files that the arbitrator keeps back from nodes.
  connectionsMax: 32,
  headerBytesMax: 16 * 1024,
  requestMsMax: 10_000,
  replyMsMax: 60_000,
  heavyRepliesMax: 4,
};

const SECURITY_HEADERS = {
  "Cache-Control": "no-store",
  "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
};

export interface HttpServer {
  /** Ends in a slash. */
  readonly url: string;
  close(): void;
}

function setHeaders(response: ServerResponse, headers: Readonly<Record<string, string>>): void {
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
}

function refuse(response: ServerResponse, status: number, why: string, headers = {}): void {
  response.writeHead(status, { "Content-Type": TEXT_TYPE, ...headers }).end(`${why}\n`);
}

/** Ends in an invalid chunk, since Node's fetch takes a reply that just stops for a whole one. */
function breakOff(response: ServerResponse): void {
  response.socket?.write("Incomplete\r\n");
  response.destroy();
}

class Responder {
  private readonly routes: ReadonlyMap<string, Route>;
  private readonly running = new Map<Route, number>();

  constructor(
    routes: Routes,
    private readonly checkHost: (header: string | undefined) => string | undefined,
    private readonly limits: HttpLimits,
    private readonly log: Log,
  ) {
    this.routes = new Map(Object.entries(routes));
  }

  answer({ method, url = "", headers }: IncomingMessage, response: ServerResponse): void {
    // One request for each connection, so that none idles in a slot or queues up work.
    setHeaders(response, { ...SECURITY_HEADERS, Connection: "close" });
    // A reply that waits behind another has no socket, and would never hear of the close.
    if (response.socket === null) return refuse(response, 503, "Send one request at a time.");
    const hostFault = this.checkHost(headers.host);
    if (hostFault !== undefined) return refuse(response, 403, hostFault);
    if (method !== "GET" && method !== "HEAD") {
      return refuse(response, 405, "This server is read-only. Use GET.", { Allow: "GET, HEAD" });
    }
    const [path = ""] = url.split("?", 1);
    const route = this.routes.get(path);
    if (route === undefined) {
      return refuse(response, 404, `No such page. Try ${[...this.routes.keys()].join(", ")}`);
    }
    const unavailable = route.unavailable?.();
    if (unavailable !== undefined) return refuse(response, 503, unavailable);
    if (route.heavy && (this.running.get(route) ?? 0) >= this.limits.heavyRepliesMax) {
      const why = `${this.limits.heavyRepliesMax} others are reading ${path}. Try again shortly.`;
      return refuse(response, 503, why, { "Retry-After": "1" });
    }
    setHeaders(response, { "Content-Type": route.contentType, ...route.headers });
    if (method === "HEAD") response.end();
    else void this.reply(path, route, new URLSearchParams(url.slice(path.length)), response);
  }

  private async reply(
    path: string,
    route: Route,
    query: URLSearchParams,
    response: ServerResponse,
  ): Promise<void> {
    const gone = new AbortController();
    const overdue = setTimeout(() => breakOff(response), this.limits.replyMsMax);
    this.count(route, 1);
    response.once("close", () => {
      clearTimeout(overdue);
      this.count(route, -1);
      gone.abort();
    });
    try {
      await writeBody(response, await route.body(query), gone.signal);
    } catch (error) {
      if (gone.signal.aborted) return;
      const why = `Can't answer ${path} because of an internal error; please report it`;
      this.log.error(`${why}: ${errorMessage(error)}`);
      if (response.headersSent) breakOff(response);
      else refuse(response, 500, `${why}. The daemon's log has the cause.`);
    }
  }

  private count(route: Route, change: number): void {
    this.running.set(route, (this.running.get(route) ?? 0) + change);
  }
}

async function listen(server: Server, address: HttpAddress, log: Log): Promise<void> {
  try {
    const [host] = await lookUp(address.host, { signal: address.signal });
    await once(server.listen(address.port, host), "listening");
  } catch (error) {
    const problem = `Can't serve HTTP on ${formatAddress(address)}: ${systemErrorText(error)}.`;
    if (address.movable && !address.signal?.aborted) {
      log.warn(`${problem} Taking a free port instead.`);
      return listen(server, { ...address, port: 0, movable: false }, log);
    }
    const isPortAtFault = ["EADDRINUSE", "EACCES"].includes(errorCode(error) ?? "");
    const remedy = isPortAtFault ? "another port" : "an address of this host";
    throw new Error(`${problem} Give --http ${remedy}.`, { cause: error });
  }
}

export async function serveHttp(
  address: HttpAddress,
  routes: Routes,
  log: Log,
  limits: HttpLimits = HTTP_LIMITS,
): Promise<HttpServer> {
  const options = {
    maxHeaderSize: limits.headerBytesMax,
    requestTimeout: limits.requestMsMax,
    connectionsCheckingInterval: limits.requestMsMax,
  };
  const server = createServer(options);
  server.maxConnections = limits.connectionsMax;
  await listen(server, address, log);
  server.on("error", (error) => log.warn(`Can't accept an HTTP client: ${systemErrorText(error)}`));
  const { address: host, port } = server.address() as AddressInfo;
  const responder = new Responder(
    routes,
    (header) => faultOfHost(header, address.host, host),
    limits,
    log,
  );
  server.on("request", (request, response) => responder.answer(request, response));
  const url = `http://${formatAddress({ host, port })}/`;
  log.info(`Serving status and metrics at ${url}`);
  return { url, close: () => server.close().closeAllConnections() };
}
