/** What the node daemon serves over HTTP. Loaded only when `--http` is given. */
import type { HttpAddress } from "../../observe/http/address.js";
import { nodePage } from "../../observe/http/page/node.js";
import { pageRoute } from "../../observe/http/page/route.js";
import { HEALTHZ, JSON_TYPE, type Routes } from "../../observe/http/route.js";
import { serveHttp, type HttpServer } from "../../observe/http/server.js";
import type { Log } from "../../observe/log/log.js";
import { safeJson } from "../../observe/snapshot/snapshot.js";
import type { QdeviceStatus } from "./source.js";
import { metricsRoute } from "./metrics.js";

export function serveQdevice(
  status: QdeviceStatus,
  address: HttpAddress,
  log: Log,
): Promise<HttpServer> {
  const routes: Routes = {
    "/": pageRoute(async () => nodePage(await status.snapshot(), status.history.recent())),
    "/healthz": HEALTHZ,
    "/metrics": metricsRoute(status),
    "/status": {
      contentType: JSON_TYPE,
      body: async () => `${safeJson(await status.snapshot())}\n`,
    },
  };
  return serveHttp(address, routes, log);
}
