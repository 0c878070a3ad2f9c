/** What the node daemon serves over HTTP. Loaded only when `--http` is given. */
import type { HttpAddress } from "../../observe/http/address.js";
import { nodePage } from "../../observe/http/page/node.js";
import { pageRoute } from "../../observe/http/page/route.js";
import { HEALTHZ, JSON_TYPE, type Routes } from "../../observe/http/route.js";
import { serveHttp, type HttpServer } from "../../observe/http/server.js";
import type { Log } from "../../observe/log/log.js";
import { safeJson } from "../../observe/snapshot/snapshot.js";
import type { Qdevice } from "../daemon.js";
import { metricsRoute } from "./metrics.js";

export function serveQdevice(daemon: Qdevice, address: HttpAddress, log: Log): Promise<HttpServer> {
  const routes: Routes = {
    "/": pageRoute(async () => nodePage(await daemon.snapshot(), daemon.history.recent())),
    "/healthz": HEALTHZ,
    "/metrics": metricsRoute(daemon),
    "/status": {
      contentType: JSON_TYPE,
      body: async () => `${safeJson(await daemon.snapshot())}\n`,
    },
  };
  return serveHttp(address, routes, log);
}
